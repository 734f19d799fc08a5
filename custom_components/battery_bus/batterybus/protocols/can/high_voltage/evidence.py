"""Works out the traits of each battery on a high-voltage bus, above all whether it is Cegasa or Pylontech.

A battery adds its address to the base ID of each frame. Every address is judged separately, and its traits
carry the address as their number. The base IDs that matter most here are 0x4210 (measurements), 0x4220
(limits), 0x4250 (status and flags) and 0x7320 (ratings).

A trait is a fact about the traffic that selects which layouts decode it. The survey holds the latest frame of
each ID. The shared frames are those that both makes send in each round, their answer to one query.
"""

from collections.abc import Iterator
from functools import cache
from typing import Final

from ....frames import EXTENDED
from ....tables.fields import read_word
from ....tables.survey import Survey
from ....tables.traits import CONTRADICTED, Trait
from ...unfilled import EMPTY, looks_empty

ADDRESSES: Final = range(16)
READABLE: Final = Trait("little-endian, as documented")
PYLONTECH: Final = Trait("Pylontech")
CEGASA: Final = Trait("Cegasa")
MODULES_ADD_UP: Final = Trait("the module voltages add up to the battery's")
DEYE: Final = Trait("Deye")
LARGE: Final = Trait("a large battery, and not a missing offset")
SHORT_IDS: Final = Trait("11-bit IDs")

SHARED_IDS: Final = (0x4210, 0x4220, 0x4240, 0x4250, 0x4270)
"""The base IDs of the operating data that both makes send. Cegasa sends no other operating data."""
SHORT_QUERY: Final = 0x420
"""The ID of the host's query in the 11-bit variant."""

_PYLONTECH_ONLY_IDS: Final = (0x4230, 0x4260, *range(0x4280, 0x4300, 0x10), 0x7310, 0x7330, 0x7340)
_IDS_THAT_SHOW_A_BATTERY: Final = (*SHARED_IDS, 0x4230, 0x42B0, 0x7320)
_PLAUSIBLE_RAW_TEMPERATURES: Final = range(400, 2501)  # -60 to 150 °C
_RAW_ZERO_AMPS: Final = 30_000  # currents are sent in 0.1 A, with an offset of 3000 A

# Byte 0 of 0x4250
_STATE_MASK: Final = 0x07
_CHARGING: Final = 1
_DISCHARGING: Final = 2
_CHARGE_REQUESTS_MASK: Final = 0x18


def frame_id(base: int, address: int) -> int:
    """Return the 29-bit ID that a frame has at this address."""
    return EXTENDED | (base + address)


@cache
def _frame_ids(bases: tuple[int, ...], address: int) -> tuple[int, ...]:
    """Return the 29-bit IDs that several frames have at this address."""
    return tuple(frame_id(base, address) for base in bases)


def recognise(survey: Survey, maker: Trait) -> bool:
    """Return whether a battery of this make is sending plausible data.

    A bus with both makes is recognised by both protocols, and Pylontech's is then the one chosen.
    """
    makers = _makers(survey, _readable_addresses(survey), default=PYLONTECH)
    for address, found in makers.items():
        if found == maker and _sends_plausible_data(survey, address):
            return True
    return maker == PYLONTECH and _uses_short_ids(survey)  # the 11-bit variant counts as Pylontech's


def traits(survey: Survey, chosen_maker: Trait) -> Iterator[Trait]:
    """Yield the traits of every address, for the protocol of `chosen_maker`.

    The protocol is contradicted if every battery on the bus is known to be of the other make.
    """
    readable = _readable_addresses(survey)
    for address in readable:
        yield READABLE.of(address)

    makers = _makers(survey, readable, default=chosen_maker)
    for address, maker in makers.items():
        if maker:
            yield maker.of(address)
        if survey.last(frame_id(0x42F0, address)).startswith(b"Deye"):
            yield DEYE.of(address)
        if _is_large(survey, address):
            yield LARGE.of(address)
        if _looks_empty(survey, address):
            yield EMPTY.of(address)
        if _modules_add_up(survey, address):
            yield MODULES_ADD_UP.of(address)

    if makers and all(maker not in (chosen_maker, None) for maker in makers.values()):
        yield CONTRADICTED
    if _uses_short_ids(survey):
        yield SHORT_IDS


def _readable_addresses(survey: Survey) -> list[int]:
    """Return all 16 addresses, in use or not, except those with big-endian data, which we cannot read."""
    return [address for address in ADDRESSES if not _is_big_endian(survey.last(frame_id(0x4210, address)))]


def _is_big_endian(measurements: bytes) -> bool:
    """Return whether the temperature in 0x4210 is plausible only with its bytes swapped.

    Some emulators send big-endian data. Their voltage can look plausible by chance, so it is no test.
    """
    if int.from_bytes(measurements[4:6], "big") not in _PLAUSIBLE_RAW_TEMPERATURES:
        return False
    return read_word(measurements, at=4) not in _PLAUSIBLE_RAW_TEMPERATURES


def _makers(survey: Survey, addresses: list[int], default: Trait) -> dict[int, Trait | None]:
    """Return the maker at each of these addresses that has a battery, or None where it is not yet known.

    A battery that gives no sign of its make in its first rounds is taken to be of the `default` make.
    """
    makers: dict[int, Trait | None] = {}
    for address in addresses:
        if survey.latest.keys().isdisjoint(_frame_ids(_IDS_THAT_SHOW_A_BATTERY, address)):
            continue
        maker = _detect_maker(survey, address)
        if maker is None and _has_settled(survey, address):
            maker = default
        makers[address] = maker
    return makers


def _detect_maker(survey: Survey, address: int) -> Trait | None:
    """Return the maker that a battery's frames show, or None. The strongest signs are tested first."""
    if maker := _maker_by_ratings(survey.last(frame_id(0x7320, address))):
        return maker
    if any(survey.last(can_id) for can_id in _frame_ids(_PYLONTECH_ONLY_IDS, address)):
        return PYLONTECH

    # Cegasa has string numbers in bytes 5 and 7. Pylontech has the high bytes of small module numbers.
    module_temperatures = survey.data(frame_id(0x4270, address))
    if any(module_temperatures[5::2]):
        return CEGASA

    # Cegasa leaves the cycle count and the requests for a charge at zero.
    status = survey.data(frame_id(0x4250, address))
    has_cycle_count = any(status[1:3])
    requests_charge = status and status[0] & _CHARGE_REQUESTS_MASK
    if has_cycle_count or requests_charge:
        return PYLONTECH

    # Cegasa has no addresses, and sends exactly the shared frames in every round.
    if address == 0 and survey.has_all(*_frame_ids(SHARED_IDS, address)) and _has_settled(survey, address):
        return CEGASA
    return None


def _maker_by_ratings(ratings: bytes) -> Trait | None:
    """Return the maker that the unit of the nominal voltage in 0x7320 shows, or None.

    Pylontech gives it in 1 V and Cegasa in 0.1 V. So the raw number for each cell is about 3.2, or about 32.
    """
    if len(ratings) < 6:
        return None
    cells_in_series = ratings[2] * ratings[3]  # modules in series, times cells in a module
    if not cells_in_series:
        return None
    raw_per_cell = read_word(ratings, at=4) / cells_in_series
    if 2 <= raw_per_cell <= 4.5:
        return PYLONTECH
    if 20 <= raw_per_cell <= 45:
        return CEGASA
    return None


def _has_settled(survey: Survey, address: int) -> bool:
    """Return whether each shared frame of a battery has come several times, or the recording ended."""
    if survey.finished:
        return True
    frames = survey.fresh_frames(_frame_ids(SHARED_IDS, address))
    return bool(frames) and all(frame.is_settled for frame in frames)


def _sends_plausible_data(survey: Survey, address: int) -> bool:
    """Return whether an address sends plausible measurements or ratings.

    A voltage in 0x42B0, the newer frame of measurements, is enough too.
    """
    return (
        _are_plausible_measurements(survey.data(frame_id(0x4210, address)))
        or read_word(survey.data(frame_id(0x42B0, address)), at=0) > 0
        or _maker_by_ratings(survey.data(frame_id(0x7320, address))) is not None
    )


def _are_plausible_measurements(data: bytes) -> bool:
    """Return whether at least two of the voltage, the current and the temperature in 0x4210 are plausible."""
    volts = read_word(data, at=0) / 10
    amps = _read_amps(data, at=2)
    checks = (
        0 < volts <= 2000,
        amps is not None and abs(amps) <= 1500,
        read_word(data, at=4) in _PLAUSIBLE_RAW_TEMPERATURES,
    )
    return checks.count(True) >= 2


def _uses_short_ids(survey: Survey) -> bool:
    """Return whether the bus has the variant with 11-bit IDs, in which 0x4210 is sent as 0x421.

    Other protocols use these IDs too, so both the query and a plausible answer are required.
    """
    return SHORT_QUERY in survey.latest and _are_plausible_measurements(survey.data(0x421))


def _modules_add_up(survey: Survey, address: int) -> bool:
    """Return whether the highest module voltage, times the number of modules, is near the battery's voltage.

    A module above 65.535 V does not fit its field, and it is not known what such a battery sends there.
    Where the number of modules or the battery's voltage is missing, the module voltages are trusted.
    """
    ratings = survey.last(frame_id(0x7320, address))
    modules = int.from_bytes(ratings[2:3])
    measured_volts = _read_volts(survey, 0x4210, address)
    if not modules or not measured_volts:
        return True
    highest_module_volts = read_word(survey.data(frame_id(0x4260, address)), at=0) / 1000
    sum_of_modules = highest_module_volts * modules
    # The nominal voltage is accepted too, because the terminals may have collapsed.
    nominal_volts = read_word(ratings, at=4)
    return any(0.75 <= sum_of_modules / volts <= 1.33 for volts in (measured_volts, nominal_volts) if volts)


def _looks_empty(survey: Survey, address: int) -> bool:
    """Return whether a battery's voltage is that of an empty one."""
    volts = _read_volts(survey, 0x4210, address)
    charge_limit = _read_volts(survey, 0x4220, address)
    return looks_empty(volts, charge_limit)


def _is_large(survey: Survey, address: int) -> bool:
    """Return whether a battery really carries thousands of amperes.

    A sender that leaves out the offset of 3000 A makes any small current look like a huge discharge. So a
    huge current is believed only if the limits are as large, or if the status agrees with its direction.
    """
    limits = survey.data(frame_id(0x4220, address))
    charge_limit = _read_amps(limits, at=4)
    # Without the offset, a small current or limit reads as nearly -3000 A. The ranges below leave that out.
    if charge_limit is not None:
        if not -1500 <= charge_limit <= 3000:
            return False  # the limit was sent without the offset
        if charge_limit >= 1000:
            return True
        # A full battery allows no charge. Its discharge limit, of either sign, still shows its size.
        discharge_limit = _read_amps(limits, at=6) or 0
        if -2500 <= discharge_limit <= -1000 or 1000 <= discharge_limit <= 3000:
            return True

    current = _read_amps(survey.data(frame_id(0x4210, address)), at=2)
    status = survey.data(frame_id(0x4250, address))
    if current is None or not status:
        return False
    state = status[0] & _STATE_MASK
    if state == _DISCHARGING:
        return -2500 <= current < -1500
    if state == _CHARGING:
        return 1500 < current <= 3000
    return False


def _read_volts(survey: Survey, base: int, address: int) -> float:
    """Return the voltage in the first two bytes of a battery's frame, or 0 if there is none."""
    return read_word(survey.data(frame_id(base, address)), at=0) / 10


def _read_amps(data: bytes, at: int) -> float | None:
    """Return the current at byte `at`, or None if it is missing or was left unfilled."""
    raw = read_word(data, at)
    if not raw:
        return None
    return (raw - _RAW_ZERO_AMPS) / 10
