"""The helpers that keep secrets and received data out of the debug log."""

import pytest

from custom_components.battery_bus.batterybus import BatteryBusError
from custom_components.battery_bus.batterybus.buses.debug_log import describe_error, redact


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
    description = describe_error(BatteryBusError(code, target="bridge:23", detail="b'SN-778899'"))
    assert description.startswith(f"{code}: ")
    assert "778899" not in description
