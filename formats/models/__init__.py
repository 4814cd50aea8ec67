"""Process models, read into Petri nets."""
