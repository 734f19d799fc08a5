"""The SunSpec battery models on Modbus: the released ones, and the earlier draft that Nuvation uses."""
