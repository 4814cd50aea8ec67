"""Signs that a log is not being read as its owner means it."""
