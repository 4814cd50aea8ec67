"""Where records go: files, Kafka and BigQuery."""
