"""A simulated battery and inverter for every protocol, so that Battery Bus can be tried without hardware."""
