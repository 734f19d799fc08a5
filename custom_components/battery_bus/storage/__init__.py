"""Reads and writes the integration's versioned files, and restores values after a restart."""
