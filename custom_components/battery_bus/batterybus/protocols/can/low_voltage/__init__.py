"""The low-voltage protocols. They share the frames from 0x351 up, which each maker has extended."""
