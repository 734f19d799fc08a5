"""Handles replies of zeros. A master sends them for a pack that is off, and so does a restarting pack."""

from collections.abc import Collection, Iterable

from ...tables.serial.readings import Reading
from ...vocabulary import Values


class BlankPacks:
    """Decides whether a reply without measurements, such as a pack's alarms, really comes from the pack.

    Zeros in a reply of alarms look like an all-clear. So while a pack's measurements are blank or left out,
    its other replies are not believed.

    Measurements are blank if they are all zero. A pack is in doubt after alarms of zeros that would clear a
    raised flag, and it is proven if real measurements follow those.
    """

    def __init__(self) -> None:
        self._blank: set[str] = set()
        """Packs whose latest measurements were zeros, or were left out of their master's list."""
        self._in_doubt: set[str] = set()
        """Packs whose latest alarms were all zeros. Their next measurements will show if they are there."""
        self._proven: set[str] = set()
        """Packs that have given real measurements since they were in doubt."""

    def note_measurements(self, reading: Reading) -> None:
        """Record whether a pack's latest measurements were real or blank."""
        if reading.is_blank:
            self.note_absent([reading.address])
            return
        self._blank.discard(reading.address)
        if reading.address in self._in_doubt:
            self._proven.add(reading.address)

    def note_absent(self, addresses: Iterable[str]) -> None:
        """Record that these packs are not there, whatever their other replies say."""
        self._blank.update(addresses)
        self._in_doubt -= self._blank
        self._proven -= self._blank

    def believes(self, reading: Reading, raised: Collection[str]) -> bool:
        """Return whether a reply without measurements may change the pack's values.

        `raised` are the pack's raised flags. Alarms that are all zero would clear those, so they are
        believed only once the pack's next measurements have shown that it is still there.
        """
        address = reading.address
        if address in self._blank or _are_blank_limits(reading.values):
            return False
        is_reply_of_alarms = "discharge_mosfet_on" in reading.values
        if not is_reply_of_alarms:
            return True
        # The pack may have gone off just after its measurements were read.
        if is_all_off(reading.values) and any(key in reading.values for key in raised):
            self._in_doubt.add(address)
            if address not in self._proven:
                return False
        self._in_doubt.discard(address)
        self._proven.discard(address)
        return True


def is_all_off(values: Values) -> bool:
    """Return whether a reply has the states of the pack's MOSFETs, and neither they nor any flag is on."""
    return "discharge_mosfet_on" in values and not any(value is True for value in values.values())


def _are_blank_limits(values: Values) -> bool:
    """Return whether a reply has limits that are all zero. A real pack always states its voltage limits."""
    return "charge_voltage_limit" in values and not any(values.values())
