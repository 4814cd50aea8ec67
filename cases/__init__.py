"""A case's life: the order of its events, its end and its records. No I/O and no Beam."""
