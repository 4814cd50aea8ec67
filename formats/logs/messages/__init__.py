"""From a message's payload to a row, and from that to an event."""
