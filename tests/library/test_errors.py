"""Errors and the names of links are logged without secrets and received data."""

import pytest

from custom_components.battery_bus.batterybus import BatteryBusError
from custom_components.battery_bus.batterybus.errors import redact


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("127.0.0.1:502", "127.0.0.1:502"),
        ("/dev/ttyUSB0", "/dev/ttyUSB0"),
        ("/dev/serial/by-id/usb-CANable_12345-if00 is busy", "/dev/serial/by-id/(withheld) is busy"),
        ("esphome://bridge:6053/0?key=secret", "esphome://bridge:6053/0?(withheld)"),
        ("socket://owner:secret@bridge:23", "socket://(withheld)@bridge:23"),
    ],
)
def test_the_private_parts_of_a_target_are_withheld(text, expected):
    assert redact(text) == expected


@pytest.mark.parametrize("code", ["modbus_garbled", "wrong_gateway"])
def test_an_error_is_described_without_the_data_that_it_quotes(code):
    description = BatteryBusError(code, target="bridge:23", detail="b'SN-778899'").for_log
    assert description.startswith(f"{code}: ")
    assert "778899" not in description


@pytest.mark.parametrize("device", ["esphome://shed/0?password=hunter2", "socket://me:hunter2@shed:1"])
def test_a_password_that_another_library_quotes_is_not_logged(device):
    error = BatteryBusError("cannot_connect", target=device, detail="hunter2 was not accepted")
    assert error.for_log.startswith("cannot_connect: cannot open ")
    assert "hunter2" not in error.for_log
