"""From a table's first rows to the `Plan` by which all of them are read."""
