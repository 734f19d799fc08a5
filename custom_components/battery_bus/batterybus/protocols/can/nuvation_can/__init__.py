"""Nuvation's CAN protocol, whose IDs the installer can reassign."""
