"""The batteries on RS-485 and console ports."""
