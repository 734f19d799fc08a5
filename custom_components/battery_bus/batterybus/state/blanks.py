"""Recognises a blank battery, whose zeros are placeholders and not measurements.

A BMS that is starting sends such zeros, and so does a master that reports for a pack that is off.

A *round* is one cycle in which a battery sends each of its messages once. A *flag* is a warning, a protection
or a fault, and a *request* is a key such as `force_charge_requested`.
"""

from typing import Final

from ..vocabulary import Kind, Values, term
from .alarms import Alarms
from .messages import MessageState, MessageTable

_SIGNS_OF_LIFE: Final = ("voltage", "state_of_charge", "cell_voltage_max")
"""A battery that reports 0 V is blank unless one of these is above zero."""
_ROUNDS_TO_RECOVER: Final = 2
"""After a blank spell, a battery without a real voltage still counts as blank for so many rounds."""
_NUMERIC_KINDS: Final = (Kind.MEASUREMENT, Kind.COUNTER, Kind.DETAIL)


class BlankWatch:
    """Follows the message with a battery's voltage, to tell whether zeros in its messages mean anything.

    Zeros in a message of flags may mean that there is no alarm, or that the BMS has not filled it in.
    They count as an all-clear once this sequence has been seen: a real voltage, then the zeros, and then
    another real voltage. The BMS was evidently running when it sent them.
    """

    def __init__(self, messages: MessageTable) -> None:
        self._messages = messages
        self._rounds_to_recover = 0
        """For how many more rounds the battery counts as blank after its last blank data.

        Its other messages may still hold zeros for that long. A real voltage ends the wait at once.
        """
        self._has_real_voltage = True
        """Whether the voltage's latest message was neither blank nor all zeros. True before the first one."""
        self._awaiting_voltage: set[int] = set()
        """The messages that had zeros after a real voltage. They are trusted if the next voltage is real.

        Each is given by its layout's number, such as a CAN ID.
        """
        self._trusted: set[int] = set()
        """The messages, by the same numbers, whose zeros count as an all-clear."""

    @property
    def is_blank(self) -> bool:
        """Whether the battery is blank, or was so recently that some messages may still hold zeros."""
        return self._rounds_to_recover > 0 or self._latest_data_is_blank()

    def record_voltage_message(self, message: MessageState) -> None:
        """Record an arrival of the message that carries the battery's voltage."""
        is_blank = self._latest_data_is_blank()
        if is_blank:
            self._rounds_to_recover = _ROUNDS_TO_RECOVER
        elif message.values.get("voltage"):
            self._rounds_to_recover = 0
        elif self._rounds_to_recover:
            # Neither blank nor with a voltage: the blank spell ends after a few such rounds.
            self._rounds_to_recover -= 1

        self._has_real_voltage = not (message.is_zeros or is_blank)
        # Messages of zeros that came after a real voltage are trusted if this voltage is real too.
        if self._awaiting_voltage:
            if self._has_real_voltage:
                self._trusted |= self._awaiting_voltage
            self._awaiting_voltage = set()

    def trusts_zeros(self, message: MessageState, *, has_full_round: bool) -> bool:
        """Record that a message had nothing but zeros, and return whether those may end an alarm.

        Zeros in the voltage's own message never may. `has_full_round` says that each of the battery's
        messages has come. If none had a voltage, there is nothing to check against, and zeros are trusted.
        """
        if message.has_voltage or not self._has_real_voltage:
            return False
        self._awaiting_voltage.add(message.layout.number)
        never_sends_voltage = has_full_round and "voltage" not in self._messages.by_key
        return never_sends_voltage or message.layout.number in self._trusted

    def _latest_data_is_blank(self) -> bool:
        """Return whether the voltage is 0, and neither the state of charge nor any cell is above 0.

        This uses the numbers as they were sent, even those that the glitch filter is holding back.
        """
        by_key = self._messages.by_key
        if "voltage" not in by_key or by_key["voltage"].unfiltered("voltage") != 0:
            return False
        return not any(by_key[key].unfiltered(key) for key in _SIGNS_OF_LIFE if key in by_key)


def keys_kept_on(message: MessageState, alarms: Alarms) -> set[str]:
    """Return the flags and requests that stay on when a message has zeros that cannot be trusted.

    These are the flags that it has raised, the flags whose source is unknown, and its requests.
    """
    flags = {key for key, sources in alarms.raised.items() if message.alarm_source in sources or not sources}
    requests = {key for key, value in message.values.items() if value and key.endswith("_requested")}
    return flags | requests


def without_numbers(values: Values) -> Values:
    """Return the same keys, with every measurement, counter and rating unknown."""
    return {key: None if term(key).kind in _NUMERIC_KINDS else value for key, value in values.items()}
