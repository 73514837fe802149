"""Compiled loops. They allocate nothing: Python builds every workspace and passes it in."""
