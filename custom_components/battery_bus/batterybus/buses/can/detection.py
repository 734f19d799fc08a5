"""Detection on CAN: finding the battery, its protocol and its bit rate during set-up.

Detection goes from harmless steps to less harmless ones, and takes each only if the earlier ones failed:

1. Listen silently at the chosen bit rate.
2. Listen silently at the other common bit rate.
3. If the settings allow it, acknowledge frames and, in poll mode, send queries.

Each step runs a monitor of its own for a short time, and then examines what that monitor has heard.

To listen silently is to send nothing, not even the acknowledgement that a CAN node normally gives to each
frame. A host is the device that a battery talks to, usually the inverter. The result is "certain" once a
battery is recognised or the chosen protocol is proven wrong. The survey holds the latest frame of each ID.
"""

import asyncio
import logging
from dataclasses import replace
from typing import Final

from ...errors import BatteryBusError, redact
from ...frames import Frame
from ...settings import LISTEN, POLL, Settings
from ...transports.link import Connection, Silence
from ..bus import DetectionResult
from ..detection_log import log_outcome
from ..gate import QUIET_TIME
from .decoder import Decoder
from .diagnosis import has_battery, is_certain, list_ids, why_no_battery
from .gateway_format import identify_gateway
from .monitor import CanMonitor

_LOGGER: Final = logging.getLogger(__name__)

_OTHER_BITRATE: Final = {500_000: 250_000, 250_000: 500_000}
_MAX_IDS_IN_THE_LOG: Final = 100

# All times are in seconds.
_LISTEN_TIME: Final = 16.0  # the wait for a first frame, and for each further piece of evidence
_SHORT_LISTEN_TIME: Final = 2.5  # the wait for a first frame in a step that is only a quick check
_POLL_TIME: Final = QUIET_TIME + 4.5  # the wait for a first frame in poll mode, with the quiet check
_MAX_STEP_TIME: Final = 90.0  # the limit for one step, however much evidence keeps coming
# The wait for an answer to the first query. It ends before the second query is due, because the bus may be
# running at another bit rate.
_ANSWER_TIME: Final = 0.7
_REST_OF_ROUND_TIME: Final = 1.2  # the wait for the battery's other frames, once it has been recognised
_CHECK_INTERVAL: Final = 0.1


async def detect(connection: Connection, settings: Settings) -> DetectionResult:
    """Find the battery on a CAN bus, or raise a BatteryBusError that says what was heard instead."""
    return await detect_on_known_adapter(await identify_gateway(connection), settings)


async def detect_on_known_adapter(connection: Connection, settings: Settings) -> DetectionResult:
    """Find the battery, or raise. A network gateway's wire format must already be in `connection`."""
    return await log_outcome(_run_steps(connection, settings), connection.target)


async def _run_steps(connection: Connection, settings: Settings) -> DetectionResult:
    """Take the steps that the module's docstring lists, and return what the last of them has found."""
    # The first step is silent in every mode, because at a wrong bit rate even acknowledging disturbs the bus.
    silent_settings = replace(settings, mode=LISTEN, commands=False, acknowledge=False)
    # If step 3 may follow, a quick check is enough here.
    time_limit = _LISTEN_TIME if settings.silent else _SHORT_LISTEN_TIME
    monitor = await _listen(connection, silent_settings, time_limit)

    if not _has_valid_frames(monitor):
        monitor = await _try_other_bitrate(monitor, silent_settings) or monitor

    if not settings.silent and not _has_heard_enough(monitor):
        monitor = await _acknowledge_and_query(monitor, silent_settings, may_query=settings.mode == POLL)

    polled = monitor.has_polled and not monitor.heard_host  # only we have sent queries
    if polled and _evidence_score(monitor) == 0:
        _LOGGER.debug("Nothing answered the query. Listening again, for a slow battery that needs none")
        monitor = await _listen(monitor.connection, silent_settings, _LISTEN_TIME)

    protocol_id = _protocol_id_or_raise(monitor.decoder, polled=polled)
    adapter_is_silent = bool(monitor.link and monitor.link.truly_silent)
    return DetectionResult(
        protocol_id,
        monitor.values(),
        other_host=monitor.heard_host,
        bitrate=monitor.connection.bitrate,
        silent=settings.silent and adapter_is_silent,
    )


def _has_valid_frames(monitor: CanMonitor) -> bool:
    """Return whether any data frame was received, which shows that the bit rate is right."""
    return bool(monitor.decoder.survey.latest)


def _has_heard_enough(monitor: CanMonitor) -> bool:
    """Return whether sending is needless: a battery, a wrong protocol or another host has been found."""
    return has_battery(monitor.decoder) or is_certain(monitor.decoder) or monitor.heard_host


async def _try_other_bitrate(previous: CanMonitor, silent_settings: Settings) -> CanMonitor | None:
    """Listen at the other common bit rate. Return the monitor if it received frames, or else None.

    `previous` is the monitor of the step before. Only an adapter that is known to be fully silent is tried,
    as any other would disturb the bus.
    """
    link = previous.link
    connection = previous.connection
    if not (link and link.sets_bitrate and link.truly_silent):
        _LOGGER.debug("Trying no other bit rate, because the adapter cannot set one or is not fully silent")
        return None
    if connection.bitrate not in _OTHER_BITRATE:
        _LOGGER.debug("Trying no other bit rate, because %d bit/s is not a common one", connection.bitrate)
        return None

    at_other_bitrate = replace(connection, bitrate=_OTHER_BITRATE[connection.bitrate])
    monitor = await _listen(at_other_bitrate, silent_settings, _SHORT_LISTEN_TIME, Silence.REQUIRED)
    if _has_valid_frames(monitor):
        return monitor
    # A GVRET gateway keeps the last bit rate that it was given, so open it once more with the chosen one.
    _LOGGER.debug("Setting the adapter back to %d bit/s", connection.bitrate)
    await _listen(connection, silent_settings, time_limit=0)
    return None


async def _acknowledge_and_query(
    previous: CanMonitor, silent_settings: Settings, *, may_query: bool
) -> CanMonitor:
    """Listen with an adapter that acknowledges frames, and send queries too if that is allowed and safe.

    `previous` is the monitor of the silent step before. Returns the monitor of this step.
    """
    # Error frames alone may mean a wrong bit rate. An inverter could not be heard then, so send no query.
    has_only_errors = previous.decoder.survey.error_frames > 0 and not _has_valid_frames(previous)
    if may_query and not has_only_errors:
        polling = replace(silent_settings, mode=POLL, acknowledge=True)
        return await _listen(previous.connection, polling, _POLL_TIME)
    acknowledging = replace(silent_settings, acknowledge=True)
    return await _listen(previous.connection, acknowledging, _LISTEN_TIME)


def _evidence_score(monitor: CanMonitor) -> int:
    """Return a number that grows for as long as listening brings new information, and is 0 before that.

    The number grows with each new ID, with the first few repetitions of an ID, and when another host is
    heard. Frames with an inverter's ID do not count by themselves, because they may be our own echoes.
    """
    inverter_ids = monitor.decoder.choice.inverter_ids
    score = 1 if monitor.heard_host else 0
    for can_id, frame in monitor.decoder.survey.latest.items():
        if can_id not in inverter_ids:
            score += frame.rounds + frame.similar_frames
    return score


def _protocol_id_or_raise(decoder: Decoder, *, polled: bool) -> str:
    """Return the ID of the battery's protocol, or raise the error that says why there is no battery.

    `polled` says that we may have sent queries, so frames with an inverter's ID may be our own echoes.
    """
    if decoder.protocol and has_battery(decoder):
        return decoder.protocol.id
    raise why_no_battery(decoder, polled=polled)


async def detect_on_running_monitor(monitor: CanMonitor, settings: Settings) -> DetectionResult:
    """Find the battery, or raise, with a second decoder for the frames that a running monitor receives.

    The monitor's link and its heartbeat are not interrupted.
    """
    decoder = Decoder(settings)
    loop = asyncio.get_running_loop()

    def feed(frames: list[Frame]) -> None:
        decoder.feed(frames, loop.time())

    _LOGGER.debug(
        "Listening on the open link to %s, for protocol %s", redact(monitor.name), settings.protocol
    )
    monitor.on_frames.append(feed)
    try:
        # Wait for as long as a battery may pause before it counts as silent.
        deadline = loop.time() + monitor.batteries.rhythm.silence
        while loop.time() < deadline and not is_certain(decoder):
            await asyncio.sleep(_CHECK_INTERVAL)
            decoder.review(loop.time())
        await asyncio.sleep(_REST_OF_ROUND_TIME)  # let the battery's other frames arrive
    finally:
        monitor.on_frames.remove(feed)
    decoder.finish()
    _log_traffic(decoder)
    # Frames with an inverter's ID may be echoes of the running monitor's own heartbeat.
    protocol_id = _protocol_id_or_raise(decoder, polled=True)
    values = decoder.batteries.known_values()
    return DetectionResult(protocol_id, values, bitrate=monitor.connection.bitrate, silent=False)


async def _listen(
    connection: Connection, settings: Settings, time_limit: float, silence: Silence | None = None
) -> CanMonitor:
    """Run a new monitor until its result is certain or time runs out. Return it with its link closed.

    `time_limit` is the wait for a first frame. `silence` says whether the adapter must be in listen-only
    mode, and by default follows from the settings. Raises the link's error if the link fails before any frame
    has come.
    """
    monitor = CanMonitor(connection, settings)
    if silence:
        monitor.silence = silence
    monitor.min_idle_timeout = float("inf")  # on a silent bus, only our own time limit ends the wait
    _log_step(connection, settings)

    reading = asyncio.create_task(monitor.connect_once())
    opening = asyncio.create_task(monitor.attempted.wait())
    try:
        # The time limit starts only when the link has opened, or has failed to.
        await asyncio.wait((reading, opening), return_when=asyncio.FIRST_COMPLETED)
        await _wait_for_evidence(monitor, reading, time_limit)
        if is_certain(monitor.decoder):
            # Let the battery's other frames arrive.
            await asyncio.wait([reading], timeout=_REST_OF_ROUND_TIME)
        elif reading.done() and not _has_valid_frames(monitor):
            await reading  # raises the link's error
    finally:
        opening.cancel()
        reading.cancel()
        link_error, _ = await asyncio.gather(reading, opening, return_exceptions=True)

    if isinstance(link_error, BatteryBusError):
        _LOGGER.debug("The link ended early with %s", link_error.for_log)
    monitor.decoder.finish()
    _log_traffic(monitor.decoder)
    return monitor


async def _wait_for_evidence(monitor: CanMonitor, reading: asyncio.Task[None], time_limit: float) -> None:
    """Wait until the result is certain, the task `reading` has ended, or `time_limit` seconds have passed.

    New evidence, such as a new ID, extends the limit. A query that we send on a silent bus shortens it, to
    end the wait before a second query goes out at what may be the wrong bit rate.
    """
    loop = asyncio.get_running_loop()
    start = loop.time()
    best_score = 0
    while not reading.done() and not is_certain(monitor.decoder):
        elapsed = loop.time() - start
        score = _evidence_score(monitor)
        if score > best_score:
            best_score = score
            time_limit = min(elapsed + _LISTEN_TIME, _MAX_STEP_TIME)
        elif best_score == 0 and monitor.has_polled:
            time_limit = min(time_limit, elapsed + _ANSWER_TIME)
        if elapsed > time_limit:
            return
        await asyncio.wait([reading], timeout=_CHECK_INTERVAL)
        monitor.decoder.review(loop.time())


def _log_step(connection: Connection, settings: Settings) -> None:
    _LOGGER.debug(
        "Listening on %s at %d bit/s (connection %s, protocol %s, mode %s, acknowledge %s)",
        redact(connection.target),
        connection.bitrate,
        connection.kind,
        settings.protocol,
        settings.mode,
        settings.acknowledge,
    )


def _log_traffic(decoder: Decoder) -> None:
    """Log the counts and the IDs of what was heard. Data is never logged: it may hold a serial number."""
    survey = decoder.survey
    _LOGGER.debug(
        "Heard %d frames, of which %d error frames, with IDs: %s",
        decoder.frames,
        survey.error_frames,
        list_ids(survey.latest, _MAX_IDS_IN_THE_LOG) or "none",
    )
