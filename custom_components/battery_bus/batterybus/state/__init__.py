"""The state of the batteries on a link, and the device tree that is built from them.

All buses deliver their values here. This layer knows no protocol, does no I/O and reads no clock.
"""
