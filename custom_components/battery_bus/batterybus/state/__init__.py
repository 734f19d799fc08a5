"""What is known of a battery, where all buses meet. No protocol, no I/O and no clock."""
