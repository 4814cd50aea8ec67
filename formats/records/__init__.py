"""The records of a run as files: JSON Lines, Avro, Parquet and CSV."""
