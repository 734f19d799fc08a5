"""Reads CAN frames from text, as tools print it and as people paste it."""
