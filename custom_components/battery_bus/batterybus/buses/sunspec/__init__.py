"""Modbus: batteries whose registers are read."""
