"""CAN: batteries that broadcast frames."""
