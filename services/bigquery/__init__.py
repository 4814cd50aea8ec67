"""BigQuery's tables and inserts."""
