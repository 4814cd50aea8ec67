"""Where events come from: log files, followed folders and Kafka."""
