"""Output tables in Delta Lake."""
