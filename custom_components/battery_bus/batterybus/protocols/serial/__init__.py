"""The protocols of batteries on RS-485 and console ports, one file for each maker."""
