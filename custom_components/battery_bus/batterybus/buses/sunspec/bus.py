"""The Modbus implementation of the `Bus` interface.

`answers` is a filled-in connection form. A unit is one device on a Modbus connection. `share`, where it is
given, lends a unit on a connection that other integrations may be using too.
"""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, ClassVar, Final, Literal, cast

from ...errors import BatteryBusError, redact
from ...protocols import REGISTER_PROTOCOLS
from ...settings import AUTO, Settings
from ...tables.protocol import Protocol
from ...transports.link import host_and_port
from ..bus import Answers, Bus, DetectionResult, FormField, ShareUnit, port_identity
from ..detection_log import log_outcome
from .monitor import ModbusMonitor

if TYPE_CHECKING:  # modbus_connection needs Python 3.12, and this library must run on 3.11
    from modbus_connection import ModbusSerialParams, ModbusTcpParams, ModbusUnit

_LOGGER: Final = logging.getLogger(__name__)

PARITIES: Final[dict[str, Literal["E", "N", "O"]]] = {"even": "E", "none": "N", "odd": "O"}

_UNIT_ID: Final = FormField("unit_id", default=1)


class ModbusBus(Bus):
    """The bus for batteries with a SunSpec register map, over Modbus TCP or RTU."""

    connections: ClassVar = {
        "modbus_tcp": (
            FormField("host"),
            FormField("port", default=502),
            _UNIT_ID,
            FormField("rtu_over_tcp", default=False, required=False),
        ),
        "modbus_serial": (
            FormField("device"),
            _UNIT_ID,
            FormField("baudrate", default=38400),
            FormField("parity", "even", choices=PARITIES),
        ),
    }
    protocols = REGISTER_PROTOCOLS
    sending_settings = ("commands",)

    def identity(self, answers: Answers) -> str:
        """Identify the battery by its port and its unit ID, because several units can share a port."""
        return f"{port_identity(answers)}#{answers['unit_id']}"

    def may_feed_watchdog(self, settings: Settings) -> bool:
        """On Modbus, feeding a watchdog is a write, so it needs commands. There is no poll mode."""
        return settings.commands

    @asynccontextmanager
    async def open(
        self, answers: Answers, settings: Settings, share: ShareUnit | None = None
    ) -> AsyncIterator[ModbusMonitor]:
        """Yield a monitor on a unit borrowed through `share`, or else on a connection of its own."""
        open_unit = share or _open_unshared_unit
        async with open_unit(_connection_parameters(answers), answers["unit_id"]) as unit:
            if unit is None:  # the port is already open with other line settings
                raise BatteryBusError("busy", target=_target(answers))
            yield ModbusMonitor(unit, settings, _target(answers))

    async def detect(
        self, answers: Answers, settings: Settings, share: ShareUnit | None = None
    ) -> DetectionResult:
        """Find the device's SunSpec models, and read them once."""
        target = _target(answers)
        _LOGGER.debug(
            "Looking for a battery on %s (connection %s, unit ID %s, protocol %s)",
            redact(target),
            answers.get("connection"),
            answers["unit_id"],
            settings.protocol,
        )
        return await log_outcome(self._read_once(answers, settings, share), target)

    async def _read_once(
        self, answers: Answers, settings: Settings, share: ShareUnit | None
    ) -> DetectionResult:
        """Connect, read the battery once, and return its protocol and values."""
        async with self.open(answers, settings, share) as monitor:
            protocol = await monitor.read_once()
            return DetectionResult(protocol.id, monitor.values())

    async def detect_with_running_monitor(
        self, monitor: ModbusMonitor, settings: Settings
    ) -> DetectionResult:
        """Return what a running monitor has read. Raise if the settings choose another protocol."""
        return await log_outcome(self._result_of(monitor, settings), monitor.name)

    async def _result_of(self, monitor: ModbusMonitor, settings: Settings) -> DetectionResult:
        """Return the protocol and the values of a running monitor. Raise if another protocol was chosen."""
        found = cast("Protocol", monitor.protocol)
        if settings.protocol not in (AUTO, found.id):
            chosen = self.protocols[settings.protocol]
            raise BatteryBusError("wrong_protocol", heard=found.name, chosen=chosen.name)
        return DetectionResult(found.id, monitor.values())


def _target(answers: Answers) -> str:
    """Return what messages call the connection: its device, or its host and port."""
    return str(answers.get("device") or host_and_port(answers["host"], answers["port"]))


def _connection_parameters(answers: Answers) -> "ModbusTcpParams | ModbusSerialParams":
    """Convert the answers to the parameters that `modbus_connection` takes."""
    try:
        from modbus_connection import ModbusSerialParams, ModbusTcpParams
    except ImportError:
        raise BatteryBusError("invalid_setting", detail="Modbus needs Python 3.12 or newer") from None
    if "device" in answers:
        parity = PARITIES[answers["parity"]]
        return ModbusSerialParams(device=answers["device"], baudrate=answers["baudrate"], parity=parity)
    if answers["rtu_over_tcp"]:
        # These are exactly Home Assistant's parameters, so that other integrations can share the link.
        return ModbusSerialParams(device=f"socket://{_target(answers)}", baudrate=115_200)
    return ModbusTcpParams(host=answers["host"], port=answers["port"])


@asynccontextmanager
async def _open_unshared_unit(
    parameters: "ModbusTcpParams | ModbusSerialParams", unit_id: int
) -> AsyncIterator["ModbusUnit"]:
    """Yield a unit on a new connection, and close the connection afterwards."""
    from modbus_connection.tmodbus import ModbusConnection

    connection = ModbusConnection(parameters)
    try:
        yield connection.for_unit(unit_id)
    finally:
        await connection.close()
