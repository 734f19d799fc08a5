"""The Modbus bus, for batteries that publish their values in a SunSpec register map."""
