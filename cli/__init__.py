"""The command line: flags, messages and progress. Each command has a module."""
