"""SunSpec's battery models on Modbus: the released ones, and Nuvation's draft."""
