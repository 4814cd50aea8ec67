"""What a net's structure shows, before any case is aligned."""
