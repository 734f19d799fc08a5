"""The forms of the set-up and options flows, and the names for new entries."""
