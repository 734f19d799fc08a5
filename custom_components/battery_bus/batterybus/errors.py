"""The errors the library raises."""

from typing import Final

# Home Assistant translates these by code.
MESSAGES: Final = {
    # Links
    "no_such_device": "{target} does not exist",
    "no_permission": "no permission to open {target}",
    "busy": "{target} is in use by another program",
    "refused": "{target} refused the connection",
    "unknown_host": "the name in {target} cannot be resolved",
    "unreachable": "{target} does not answer",
    "cannot_connect": "cannot open {target}: {detail}",
    "wrong_gateway": "{target} does not speak the chosen gateway format: {detail}",
    "unknown_gateway": "{target} sends nothing that shows its format; choose the gateway type",
    "interface_down": "{target} is down and there is no permission to bring it up; run: {command}",
    "unsuited_interface": "python-can's {target} hides a lost link; use the serial or network connection",
    "link_lost": "the link to {target} was lost: {detail}",
    # Detection
    "silence": "nothing was heard; check the wiring, the termination and the bit rate",
    "no_answer": "nothing answered the poll; check the wiring, the termination and the bit rate",
    "error_frames": "only error frames were heard; check the bit rate",
    "inverter_only": "an inverter is talking but no battery answers",
    "no_acknowledgement": "one frame repeats, as when nothing acknowledges it; let the adapter acknowledge",
    "no_battery_frames": "none of the frames comes from a known battery (IDs: {ids})",
    "unread_family": "the traffic looks like {family}, which cannot be read; "
    "if the battery and the inverter both offer Pylontech's protocol, choose it on both",
    "unread_setting": "the traffic looks like {family}'s own protocol, which cannot be read; "
    "set the BMS's CAN protocol to Pylontech or Victron, and any inverter to match",
    "wrong_protocol": "the traffic is {heard}, not {chosen}",
    # RS-485 and console ports
    "port_silent": "nothing was heard; a port without another master is silent and needs the mode poll",
    "port_no_answer": "nothing answered; check that the adapter is RS-232 or RS-485 as the port is, "
    "that A and B are not swapped, and a gateway's speed",
    "port_garbled": "bytes were heard, but no valid frame; check that A and B are not swapped, "
    "that the adapter is RS-232 or RS-485 as the port is, and a gateway's speed",
    "master_only": "another master is asking but no pack answers",
    "unknown_replies": "something answers, but not with values in a known dialect",
    "unread_pack": "the battery looks like {family}, which cannot be read on this port",
    # Modbus
    "modbus_timeout": "the device did not answer in time; check the unit ID and the line settings",
    "wrong_unit_id": "the gateway has no device with this unit ID",
    "modbus_exception": "the device refused the request (Modbus exception {detail})",
    "modbus_garbled": "the reply was not valid Modbus: {detail}",
    "not_sunspec": "the device answers but has no SunSpec register map",
    "not_a_battery": "the SunSpec device is no battery (models: {ids})",
    "private_model": "the device has a private model 802 (length {detail}) that cannot be read safely",
    "too_large": "the register map is beyond the limits: {detail}",
    "stale_data": "the BMS heartbeat has stopped counting, so its data is stale",
    # Commands
    "commands_off": "commands are switched off",
    "unknown_command": "this battery has no command {command}",
    "not_connected": "the battery is not connected; the command was not sent",
    "send_failed": "the adapter did not take the frame: {detail}",
    "command_refused": "the battery refused the command",
    "no_reply": "the battery did not confirm the command; it may or may not have carried it out",
    # Input
    "invalid_map": "line {line} of the slot map: {detail}",
    "invalid_base_id": "the base ID is a hexadecimal number from 0 to 7C0",
    "watchdog_needs_sending": "feeding the watchdog needs commands and, on CAN, poll mode",
    "invalid_setting": "{detail}",
    "invalid_capture": "{detail}",
}


class BatteryBusError(Exception):
    """A failure with a stable `code` and the `details` that its message names."""

    def __init__(self, code: str, **details: object) -> None:
        self.code = code
        self.details = {name: str(value) for name, value in details.items()}
        super().__init__(MESSAGES[code].format(**self.details))
