"""A link joined to a protocol."""
