"""From the bytes of each format to a `Table` of named columns."""
