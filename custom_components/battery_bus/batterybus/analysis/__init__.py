"""This package draws conclusions from a battery's readings over time.

The code here does no I/O, reads no clock and knows no protocol.
"""
