"""Finding out what is on a CAN bus, without guessing."""

import asyncio
from dataclasses import replace
from typing import Final

from ...frames import Frame
from ...settings import LISTEN, POLL, Settings
from ...transports import gateways
from ...transports.link import Connection, Silence
from ..bus import DetectionResult
from ..gate import QUIET_TIME
from .decoder import Decoder
from .diagnosis import has_battery, is_certain, why_no_battery
from .monitor import CanMonitor

_OTHER_BITRATE: Final = {500_000: 250_000, 250_000: 500_000}
_LISTEN_TIME: Final = 16.0  # for a first frame, and for each further piece of evidence
_LONGEST: Final = 90.0
_GLANCE_TIME: Final = 2.5
_POLL_TIME: Final = QUIET_TIME + 4.5
_ANSWER_TIME: Final = 0.7  # so that no second query goes into a bus that may be at another bit rate
_ROUND_TIME: Final = 1.2
_STEP: Final = 0.1


async def detect(connection: Connection, settings: Settings) -> DetectionResult:
    """Listen until a battery is certain, or raise an error that says what was heard instead."""
    return await detect_through(await gateways.identify(connection), settings)


async def detect_through(connection: Connection, settings: Settings) -> DetectionResult:
    """As `detect`, where a gateway's format is settled."""
    passive = replace(settings, mode=LISTEN, commands=False, acknowledge=False)
    # Silently first, whatever the mode: at a wrong bit rate even acknowledging disturbs the bus.
    monitor = await _listen(connection, passive, _LISTEN_TIME if settings.silent else _GLANCE_TIME)
    if not monitor.decoder.survey.latest:
        monitor = await _try_other_bitrate(monitor, passive) or monitor
    if not (settings.silent or _has_heard_enough(monitor)):
        monitor = await _acknowledge_and_ask(monitor, passive, polls=settings.mode == POLL)

    polled = monitor.gate.sent + monitor.gate.dropped > 0 and not monitor.heard_host
    if polled and not _weight_of_evidence(monitor):  # a battery that needs no query may only be slow
        monitor = await _listen(monitor.connection, passive, _LISTEN_TIME)
    return DetectionResult(
        _protocol_found(monitor.decoder, polled=polled),
        monitor.values(),
        other_host=monitor.heard_host,
        bitrate=monitor.connection.bitrate,
        silent=settings.silent and bool(monitor.link and monitor.link.truly_silent),
    )


async def _try_other_bitrate(tried: CanMonitor, passive: Settings) -> CanMonitor | None:
    """Only with an adapter that is truly silent. Returns a monitor that has heard something."""
    link, connection = tried.link, tried.connection
    if not (link and link.sets_bitrate and link.truly_silent and connection.bitrate in _OTHER_BITRATE):
        return None
    elsewhere = replace(connection, bitrate=_OTHER_BITRATE[connection.bitrate])
    monitor = await _listen(elsewhere, passive, _GLANCE_TIME, Silence.REQUIRED)
    if monitor.decoder.survey.latest:
        return monitor
    await _listen(connection, passive, 0)  # a GVRET gateway keeps the last rate it was given
    return None


def _has_heard_enough(monitor: CanMonitor) -> bool:
    return has_battery(monitor.decoder) or is_certain(monitor.decoder) or monitor.heard_host


async def _acknowledge_and_ask(tried: CanMonitor, passive: Settings, *, polls: bool) -> CanMonitor:
    survey = tried.decoder.survey
    # Errors alone may mean a wrong bit rate, at which no inverter could be heard: then ask nothing.
    asks = polls and bool(survey.latest or not survey.error_frames)
    active = replace(passive, mode=POLL if asks else LISTEN, acknowledge=True)
    return await _listen(tried.connection, active, _POLL_TIME if asks else _LISTEN_TIME)


def _weight_of_evidence(monitor: CanMonitor) -> int:
    """It grows with each new ID and with an ID's first rounds. Our own echo is none."""
    latest, hosts = monitor.decoder.survey.latest, monitor.decoder.choice.inverter_ids
    return monitor.heard_host + sum(
        frame.rounds + frame.alike for i, frame in latest.items() if i not in hosts
    )


def _protocol_found(decoder: Decoder, *, polled: bool) -> str:
    if not (decoder.protocol and has_battery(decoder)):
        raise why_no_battery(decoder, polled=polled)
    return decoder.protocol.id


async def overhear(monitor: CanMonitor, settings: Settings) -> DetectionResult:
    """As `detect`, on what a running monitor receives. Its link and its heartbeat go on."""
    decoder, loop = Decoder(settings), asyncio.get_running_loop()

    def feed(frames: list[Frame]) -> None:
        decoder.feed(frames, loop.time())

    monitor.on_frames.append(feed)
    try:
        deadline = loop.time() + monitor.batteries.rhythm.silence
        while loop.time() < deadline and not is_certain(decoder):
            await asyncio.sleep(_STEP)
            decoder.review(loop.time())
        await asyncio.sleep(_ROUND_TIME)
    finally:
        monitor.on_frames.remove(feed)
    decoder.finish()
    protocol, values = _protocol_found(decoder, polled=True), decoder.batteries.known_values()
    return DetectionResult(protocol, values, bitrate=monitor.connection.bitrate, silent=False)


async def _listen(
    connection: Connection, settings: Settings, time_limit: float, silence: Silence | None = None
) -> CanMonitor:
    """Listen until sure. Wait `time_limit` seconds for a first frame, and the full time once there is one."""
    monitor = CanMonitor(connection, settings)
    monitor.silence, monitor.least_lull = silence or monitor.silence, float("inf")
    decoder = monitor.decoder
    reading = asyncio.create_task(monitor.connect_once())
    opening = asyncio.create_task(monitor.attempted.wait())
    try:
        await asyncio.wait((reading, opening), return_when=asyncio.FIRST_COMPLETED)
        await _wait_for_evidence(monitor, reading, time_limit)
        if is_certain(decoder):
            await asyncio.wait([reading], timeout=_ROUND_TIME)  # for the rest of the round
        elif reading.done() and not decoder.survey.latest:
            await reading  # raises why
    finally:
        opening.cancel()
        reading.cancel()
        await asyncio.gather(reading, opening, return_exceptions=True)
    decoder.finish()
    return monitor


async def _wait_for_evidence(monitor: CanMonitor, reading: asyncio.Task[None], time_limit: float) -> None:
    loop = asyncio.get_running_loop()
    start, evidence = loop.time(), 0
    while not (reading.done() or is_certain(monitor.decoder)):
        waited = loop.time() - start
        if (more := _weight_of_evidence(monitor)) > evidence:
            evidence, time_limit = more, min(waited + _LISTEN_TIME, _LONGEST)
        elif not evidence and (monitor.gate.sent or monitor.gate.dropped):
            time_limit = min(time_limit, waited + _ANSWER_TIME)
        if waited > time_limit:
            return
        await asyncio.wait([reading], timeout=_STEP)
        monitor.decoder.review(loop.time())
