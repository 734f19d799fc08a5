"""Finding out what is on a CAN bus, without guessing."""

import asyncio
from dataclasses import dataclass, replace
from typing import Final

from ...errors import BatteryBusError
from ...frames import Frame, format_id
from ...settings import LISTEN, POLL, Settings
from ...transports.link import Connection, Silence
from ...vocabulary import Values
from ..gate import QUIET_TIME
from .decoder import Decoder
from .monitor import CanMonitor

_OTHER_BITRATE: Final = {500_000: 250_000, 250_000: 500_000}
_LISTEN_TIME: Final = 10.0
_GLANCE_TIME: Final = 2.5
_POLL_TIME: Final = QUIET_TIME + 4.5
_ROUND_TIME: Final = 1.2
_STEP: Final = 0.1
_IDS_NAMED: Final = 8
_UNACKNOWLEDGED_REPEATS: Final = 500


@dataclass(frozen=True)
class Finding:
    """What was found. `bitrate` is where it was heard; it and `silent` are None on Modbus."""

    protocol: str
    batteries: dict[str, Values]
    other_host: bool = False
    bitrate: int | None = None
    silent: bool | None = None


async def detect(connection: Connection, settings: Settings) -> Finding:
    """Listen until a battery is certain, or raise an error that says what was heard instead."""
    polls = settings.mode == POLL
    passive = replace(settings, mode=LISTEN, commands=False, acknowledge=False)
    acknowledges = not settings.silent

    # Silently first, whatever the mode: at a wrong bit rate even acknowledging disturbs the bus.
    monitor = await _listen(connection, passive, _GLANCE_TIME if acknowledges else _LISTEN_TIME)
    link = monitor.link
    can_search = link and link.sets_bitrate and link.truly_silent and connection.bitrate in _OTHER_BITRATE
    if can_search and not monitor.decoder.survey.latest:
        elsewhere = replace(connection, bitrate=_OTHER_BITRATE[connection.bitrate])
        other = await _listen(elsewhere, passive, _GLANCE_TIME, Silence.REQUIRED)
        if other.decoder.survey.latest:
            monitor, connection = other, elsewhere
        else:
            await _listen(connection, passive, 0)  # a GVRET gateway keeps the last rate it was given
    if acknowledges and not (_found(monitor.decoder) or _sure(monitor.decoder) or monitor.heard_host):
        # Errors alone may mean a wrong bit rate, at which no inverter could be heard: then ask nothing.
        survey = monitor.decoder.survey
        polls = polls and bool(survey.latest or not survey.error_frames)
        active = replace(passive, mode=POLL if polls else LISTEN, acknowledge=True)
        monitor = await _listen(connection, active, _POLL_TIME if polls else _LISTEN_TIME)

    decoder = monitor.decoder
    if not (decoder.protocol and _found(decoder)):
        raise why_no_battery(
            decoder, polled=monitor.gate.sent + monitor.gate.dropped > 0 and not monitor.heard_host
        )
    return Finding(
        decoder.protocol.id,
        monitor.values(),
        other_host=monitor.heard_host,
        bitrate=connection.bitrate,
        silent=settings.silent and bool(monitor.link and monitor.link.truly_silent),
    )


async def overhear(monitor: CanMonitor, settings: Settings) -> Finding:
    """As `detect`, on what a running monitor receives. Its link and its heartbeat go on."""
    decoder, loop = Decoder(settings), asyncio.get_running_loop()

    def feed(frames: list[Frame]) -> None:
        decoder.feed(frames, loop.time())

    monitor.on_frames.append(feed)
    try:
        deadline = loop.time() + monitor.batteries.rhythm.silence
        while loop.time() < deadline and not _sure(decoder):
            await asyncio.sleep(_STEP)
            decoder.review(loop.time())
        await asyncio.sleep(_ROUND_TIME)
    finally:
        monitor.on_frames.remove(feed)
    decoder.finish()
    if not (decoder.protocol and _found(decoder)):
        raise why_no_battery(decoder, polled=True)
    values = decoder.batteries.known_values()
    return Finding(decoder.protocol.id, values, bitrate=monitor.connection.bitrate, silent=False)


def _found(decoder: Decoder) -> bool:
    return bool(decoder.batteries.known_values()) and not (
        decoder.better_protocol or _unacknowledged(decoder)
    )


def _unacknowledged(decoder: Decoder) -> bool:
    return (
        len(decoder.survey.latest) == 1
        and decoder.frames - decoder.survey.error_frames > _UNACKNOWLEDGED_REPEATS
    )


def _sure(decoder: Decoder) -> bool:
    protocol = decoder.protocol
    return bool(protocol and protocol.recognise(decoder.survey) and _found(decoder)) or bool(
        decoder.better_protocol
    )


async def _listen(
    connection: Connection, settings: Settings, patience: float, silence: Silence | None = None
) -> CanMonitor:
    """Listen until sure. Wait `patience` seconds for a first frame, and the full time once there is one."""
    monitor = CanMonitor(connection, settings)
    monitor.silence = silence or monitor.silence
    decoder, loop = monitor.decoder, asyncio.get_running_loop()
    reading = asyncio.create_task(monitor.connect_once())
    opening = asyncio.create_task(monitor.attempted.wait())
    try:
        await asyncio.wait((reading, opening), return_when=asyncio.FIRST_COMPLETED)
        start = loop.time()
        while not (reading.done() or _sure(decoder)):
            if loop.time() - start > (max(patience, _LISTEN_TIME) if decoder.survey.latest else patience):
                break
            await asyncio.wait([reading], timeout=_STEP)
            decoder.review(loop.time())
        if _sure(decoder):
            await asyncio.wait([reading], timeout=_ROUND_TIME)  # for the rest of the round
        elif reading.done() and not decoder.survey.latest and loop.time() - start < _POLL_TIME:
            await reading  # raises why; a link that ends later has only given up on a quiet bus
    finally:
        opening.cancel()
        reading.cancel()
        await asyncio.gather(reading, opening, return_exceptions=True)
    decoder.finish()
    return monitor


def why_no_battery(decoder: Decoder, *, polled: bool = False) -> BatteryBusError:
    """Say what was heard in place of a battery."""
    survey = decoder.survey
    if decoder.protocol and (better := decoder.better_protocol):
        return BatteryBusError("wrong_protocol", heard=better.name, chosen=decoder.protocol.name)
    host_ids = decoder.inverter_ids
    others = survey.latest.keys() - host_ids
    if survey.latest.keys() & host_ids and not polled:
        return BatteryBusError("inverter_only")
    if _unacknowledged(decoder):
        return BatteryBusError("no_acknowledgement")
    if others:
        named = [format_id(can_id) for can_id in sorted(others)]
        ids = ", ".join(named[:_IDS_NAMED]) + (", …" if len(named) > _IDS_NAMED else "")
        return BatteryBusError("no_battery_frames", ids=ids)
    return BatteryBusError("error_frames" if survey.error_frames else "no_answer" if polled else "silence")
