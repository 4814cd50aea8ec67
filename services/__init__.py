"""Clients of outside systems. No Beam transforms."""
