"""Reads captures, pasted logs and series of values, and writes DBC files."""
