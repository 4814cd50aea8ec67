"""Running on Apache Flink: embedded, on a local cluster, or on `--flink_master`."""
