"""The library's one exception class, the message for each of its codes, and how to log one safely."""

import re
from typing import Final

_CHECK_SERIAL_WIRING: Final = (
    "check that the adapter is of the same kind as the port (RS-232 or RS-485), "
    "that A and B are not swapped, and that any gateway is set to the battery's speed"
)

# The command line and the log show these messages. Home Assistant's forms show their own text for the same
# code, from translations/. The codes are public names.
MESSAGES: Final = {
    # Opening and keeping a connection
    "no_such_device": "{target} does not exist",
    "no_permission": "no permission to open {target}",
    "busy": "{target} is in use by another program",
    "refused": "{target} refused the connection",
    "unknown_host": "the host name in {target} cannot be resolved",
    "unreachable": "{target} does not answer",
    "cannot_connect": "cannot open {target}: {detail}",
    "wrong_gateway": "{target} does not speak the chosen gateway format: {detail}",
    "unknown_gateway": "the format of {target} cannot be told from what it sends; choose the gateway type",
    "interface_down": "{target} is down and there is no permission to bring it up; run: {command}",
    "unsuited_interface": "python-can's {target} interface does not notice a lost link; "
    "use the serial or network connection",
    "link_lost": "the link to {target} was lost: {detail}",
    # Looking for a battery on CAN
    "silence": "nothing was heard; check the wiring, the termination and the bit rate",
    "no_answer": "nothing answered the poll; check the wiring, the termination and the bit rate",
    "error_frames": "only error frames were heard; check the bit rate",
    "inverter_only": "an inverter is talking but no battery answers",
    "no_acknowledgement": "the same frame repeats, probably because no device acknowledges it; "
    "let the adapter acknowledge frames",
    "no_battery_frames": "none of the frames comes from a known battery (IDs: {ids})",
    "unread_family": "the traffic looks like {family}, which cannot be read; "
    "if the battery and the inverter both offer Pylontech's protocol, choose it on both",
    "unread_setting": "the traffic looks like {family}'s own protocol, which cannot be read; "
    "set the BMS's CAN protocol to Pylontech or Victron, and set any inverter on the cable to the same",
    "wrong_protocol": "the traffic is {heard}, not {chosen}",
    # Looking for a battery on an RS-485 or console port
    "port_silent": "nothing was heard; the battery only answers requests, "
    "so use poll mode if no inverter or master pack is connected to this port",
    "port_no_answer": f"nothing answered; {_CHECK_SERIAL_WIRING}",
    "port_garbled": f"bytes were heard, but no valid frame; {_CHECK_SERIAL_WIRING}",
    "master_only": "another master sends requests but no pack answers; try another socket on the battery",
    "unknown_replies": "a device answers, but its replies hold no battery values in a known protocol",
    "unread_pack": "the battery looks like {family}, which cannot be read on this port",
    # Modbus
    "modbus_timeout": "the device did not answer in time; check the unit ID and, on a serial line, "
    "the speed and the parity",
    "wrong_unit_id": "the gateway has no device with this unit ID",
    "modbus_exception": "the device refused the request (Modbus exception {detail})",
    "modbus_garbled": "the reply was not valid Modbus: {detail}",
    "not_sunspec": "the device answers but has no SunSpec register map",
    "not_a_battery": "the SunSpec device is not a battery (models: {ids})",
    "private_model": "the device's battery data does not follow SunSpec (model 802 has the length {detail}), "
    "so it cannot be read safely",
    "too_large": "the register map is too large to read: {detail}",
    "stale_data": "the BMS heartbeat has stopped counting, so its data is stale",
    # Commands
    "commands_off": "commands are switched off",
    "unknown_command": "this battery has no command {command}",
    "not_connected": "the battery is not connected; the command was not sent",
    "send_failed": "the adapter did not take the frame: {detail}",
    "command_refused": "the battery refused the command",
    "no_reply": "the battery did not confirm the command; it may or may not have carried it out",
    # Settings and files from the user
    "invalid_map": "line {line} of the slot map: {detail}",
    "invalid_base_id": "the base ID is a hexadecimal number from 0 to 7C0",
    "watchdog_needs_sending": "to feed the watchdog, allow commands and, on CAN, use poll mode",
    "invalid_setting": "{detail}",
    "invalid_capture": "{detail}",
}

_WITHHELD: Final = "(withheld)"
_PRIVATE_PARTS: Final = re.compile(
    r"(?<=://)[^/\s]+(?=@)"  # the user name and password in a URL
    r"|(?<=\?)\S+"  # the query of a URL, which may hold a key
    r"|(?<=/by-id/)\S+"  # the name of a USB adapter, which holds its serial number
)
# The `detail` of these errors may quote bytes that were received.
_ERRORS_THAT_QUOTE_DATA: Final = ("modbus_garbled", "wrong_gateway")


def redact(text: str) -> str:
    """Return the text without the parts of URLs and device paths that may hold a secret or serial number.

    Owners attach their logs to public bug reports, so the name of a link is always logged through this.
    """
    return _PRIVATE_PARTS.sub(_WITHHELD, text)


class BatteryBusError(Exception):
    """A failure that is reported to the user.

    `code` is a key of MESSAGES and stays the same between releases, so programs can test it. `details` holds
    the values that are filled into the message, as text.
    """

    def __init__(self, code: str, **details: object) -> None:
        self.code = code
        self.details = {name: str(value) for name, value in details.items()}
        super().__init__(MESSAGES[code].format(**self.details))

    @property
    def for_log(self) -> str:
        """The code and the message, without received data, passwords or an adapter's serial number."""
        details = {name: redact(text) for name, text in self.details.items()}
        # `target` is what was being opened, and `detail` is often another library's error text. That text
        # may quote a URL's password without the rest of the URL, where `redact` would not find it.
        target = self.details.get("target", "")
        may_have_password = "@" in target or "?" in target
        if "detail" in details and (may_have_password or self.code in _ERRORS_THAT_QUOTE_DATA):
            details["detail"] = _WITHHELD
        return f"{self.code}: {MESSAGES[self.code].format(**details)}"
