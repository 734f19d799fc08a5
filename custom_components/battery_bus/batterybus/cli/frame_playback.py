"""Plays the frames of a CAN capture through a decoder as fast as it can, and shows the progress."""

import sys
import time
from typing import Final

from ..buses.can.decoder import Decoder
from ..files.captures import Capture
from .health import HealthRecords
from .series import Series

_REVIEW_FRAMES: Final = 500
"""After so many frames, the decoder runs the checks that a live monitor runs every second."""
# Times in seconds.
_LONGEST_PAUSE: Final = 1.0
_HEALTH_INTERVAL: Final = 9.5  # sampling more often would cost as much as the decoding
_FIRST_PROGRESS: Final = 2.0
_PROGRESS_ON_TERMINAL: Final = 0.2
_PROGRESS_IN_LOG: Final = 4.0


def play_frames(
    capture: Capture,
    decoder: Decoder,
    series: Series | None = None,
    health_records: HealthRecords | None = None,
) -> None:
    """Feed every frame to the decoder, and let the series and the health records follow its values.

    `series` collects the values over time for a CSV file, and `health_records` measures the batteries'
    health. Only with a series does the decoder get the capture's real times.
    """
    progress = _Progress()
    feed = decoder.feed
    decoder_time = previous_stamp = health_sampled_at = 0.0
    for count, (stamp, frame) in enumerate(capture, start=1):
        # A battery sends its frames in bursts. Health is sampled before this frame is fed, because the frame
        # may begin a new burst, and would mix new values with old ones.
        if stamp - health_sampled_at >= _HEALTH_INTERVAL and health_records:
            health_records.sample(decoder.batteries, previous_stamp)
            health_sampled_at = stamp
        if series:
            decoder_time = stamp
        else:  # the last known values are wanted, so long pauses are shortened and no value goes stale
            decoder_time += min(stamp - previous_stamp, _LONGEST_PAUSE)
        previous_stamp = stamp
        feed((frame,), decoder_time)
        if series:
            series.observe(decoder_time)
        if count % _REVIEW_FRAMES == 0:
            decoder.review(decoder_time)  # the checks that a live monitor runs every second
            progress.show(count)
    progress.clear()
    decoder.finish()


class _Progress:
    """Prints the number of frames on standard error, once decoding has taken a while."""

    def __init__(self) -> None:
        self._is_terminal = sys.stderr.isatty()
        self._due_at = time.monotonic() + _FIRST_PROGRESS
        """When the next count is to be printed."""
        self._has_shown = False
        """Whether a count has been printed, which `clear` then has to erase."""

    def show(self, count: int) -> None:
        """Print the count if that is due. On a terminal, each count overwrites the one before."""
        if time.monotonic() < self._due_at:
            return
        end, interval = ("\r", _PROGRESS_ON_TERMINAL) if self._is_terminal else ("\n", _PROGRESS_IN_LOG)
        print(f"{count:,} frames read", end=end, file=sys.stderr, flush=True)
        self._due_at = time.monotonic() + interval
        self._has_shown = True

    def clear(self) -> None:
        """Erase the last count from a terminal."""
        if self._has_shown and self._is_terminal:
            print("\x1b[K", end="", file=sys.stderr)
