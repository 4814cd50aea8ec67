"""The stateful alignment: events in, records out."""
