"""Delivers each change to the owner's automations once, and installs the blueprints."""
