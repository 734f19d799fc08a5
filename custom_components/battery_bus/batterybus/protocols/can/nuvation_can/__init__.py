"""Nuvation's reports on CAN."""
