"""Captures in, DBC out."""
