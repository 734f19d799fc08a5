"""Captures the integration's debug log."""

import logging

import pytest

LOGGER = "custom_components.battery_bus"


@pytest.fixture
def log(caplog):
    """Switch on debug logging for the integration. Return a function that returns its log so far."""
    caplog.set_level(logging.DEBUG, LOGGER)

    def text():
        records = [record for record in caplog.records if record.name.startswith(LOGGER)]
        return "\n".join(record.getMessage() for record in records)

    return text
