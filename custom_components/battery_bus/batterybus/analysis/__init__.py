"""What is worked out from the readings over time. No I/O, no clock and no protocol."""
