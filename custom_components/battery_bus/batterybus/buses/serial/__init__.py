"""RS-485 and console ports."""
