"""Modbus, as the forms and the command line see it."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, ClassVar, Final, Literal, cast

from ...errors import BatteryBusError
from ...protocols import REGISTER_PROTOCOLS
from ...settings import AUTO, Settings
from ...tables.protocol import Protocol
from ...transports.link import host_and_port
from ..bus import Answers, Bus, DetectionResult, Question, Share, port_identity
from .monitor import ModbusMonitor

if TYPE_CHECKING:  # the package needs Python 3.12, and the library does not
    from modbus_connection import ModbusSerialParams, ModbusTcpParams, ModbusUnit

PARITIES: Final[dict[str, Literal["E", "N", "O"]]] = {"even": "E", "none": "N", "odd": "O"}

_UNIT_ID: Final = Question("unit_id", 1)


class ModbusBus(Bus):
    """Batteries with a SunSpec register map."""

    connections: ClassVar = {
        "modbus_tcp": (
            Question("host"),
            Question("port", 502),
            _UNIT_ID,
            Question("rtu_over_tcp", False, required=False),
        ),
        "modbus_serial": (
            Question("device"),
            _UNIT_ID,
            Question("baudrate", 38400),
            Question("parity", "even", choices=PARITIES),
        ),
    }
    protocols = REGISTER_PROTOCOLS
    sending = ("commands",)

    def identity(self, answers: Answers) -> str:
        return f"{port_identity(answers)}#{answers['unit_id']}"

    def may_feed_watchdog(self, settings: Settings) -> bool:
        return settings.commands

    @asynccontextmanager
    async def open(
        self, answers: Answers, settings: Settings, share: Share | None = None
    ) -> AsyncIterator[ModbusMonitor]:
        async with (share or _own_unit)(_parameters(answers), answers["unit_id"]) as unit:
            if unit is None:
                raise BatteryBusError("busy", target=_target(answers))
            yield ModbusMonitor(unit, settings, _target(answers))

    async def detect(
        self, answers: Answers, settings: Settings, share: Share | None = None
    ) -> DetectionResult:
        async with self.open(answers, settings, share) as monitor:
            return DetectionResult((await monitor.read_once()).id, monitor.values())

    async def overhear(self, monitor: ModbusMonitor, settings: Settings) -> DetectionResult:
        found = cast("Protocol", monitor.protocol)
        if settings.protocol not in (AUTO, found.id):
            raise BatteryBusError(
                "wrong_protocol", heard=found.name, chosen=self.protocols[settings.protocol].name
            )
        return DetectionResult(found.id, monitor.values())


def _target(answers: Answers) -> str:
    return str(answers.get("device") or host_and_port(answers["host"], answers["port"]))


def _parameters(answers: Answers) -> "ModbusTcpParams | ModbusSerialParams":
    try:
        from modbus_connection import ModbusSerialParams, ModbusTcpParams
    except ImportError:
        raise BatteryBusError("invalid_setting", detail="Modbus needs Python 3.12 or newer") from None
    if "device" in answers:
        parity = PARITIES[answers["parity"]]
        return ModbusSerialParams(device=answers["device"], baudrate=answers["baudrate"], parity=parity)
    if answers["rtu_over_tcp"]:
        # Spelled as Home Assistant spells it, so that other integrations can share the link.
        return ModbusSerialParams(device=f"socket://{_target(answers)}", baudrate=115_200)
    return ModbusTcpParams(host=answers["host"], port=answers["port"])


@asynccontextmanager
async def _own_unit(
    parameters: "ModbusTcpParams | ModbusSerialParams", unit_id: int
) -> AsyncIterator["ModbusUnit"]:
    from modbus_connection.tmodbus import ModbusConnection

    connection = ModbusConnection(parameters)
    try:
        yield connection.for_unit(unit_id)
    finally:
        await connection.close()
