"""Showing results: the HTML page and the terminal."""
