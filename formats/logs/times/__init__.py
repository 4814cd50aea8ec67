"""Parsing times."""
