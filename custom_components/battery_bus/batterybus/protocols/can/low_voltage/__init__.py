"""The frames around 0x351, which each maker has extended in its own way."""
