"""What the protocols of RS-485 and console ports are declared with: queries, and layouts of replies."""
