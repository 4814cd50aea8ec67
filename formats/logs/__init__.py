"""Event logs and stream messages, read into events."""
