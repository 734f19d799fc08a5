"""The CAN bus, on which batteries broadcast their values in frames."""
