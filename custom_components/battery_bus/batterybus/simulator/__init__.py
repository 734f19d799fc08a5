"""A battery and an inverter that speak every protocol, for use without hardware."""
