"""The protocols of batteries on a CAN bus, with one folder for each family that shares frames."""
