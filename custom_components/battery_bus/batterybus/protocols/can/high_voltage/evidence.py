"""Telling Cegasa from Pylontech on the high-voltage bus, address by address."""

from collections.abc import Iterator
from functools import cache
from typing import Final

from ....frames import EXTENDED
from ....tables.survey import Survey, word
from ....tables.traits import CONTRADICTED, Trait
from ...unfilled import looks_empty

ADDRESSES: Final = range(16)
READABLE: Final = Trait("little-endian, as documented")
PYLONTECH: Final = Trait("Pylontech")
CEGASA: Final = Trait("Cegasa")
MODULES_ADD_UP: Final = Trait("the module voltages add up to the battery's")
DEYE: Final = Trait("Deye")
LARGE: Final = Trait("a large battery, and not a missing offset")
EMPTY: Final = Trait("the voltage is that of an empty battery")
SHORT_IDS: Final = Trait("11-bit IDs")

SHARED: Final = (0x4210, 0x4220, 0x4240, 0x4250, 0x4270)
_PYLONTECH_ONLY: Final = (0x4230, 0x4260, *range(0x4280, 0x4300, 0x10), 0x7310, 0x7330, 0x7340)
_TEMPERATURES: Final = range(400, 2501)


@cache
def _ids(address: int, *bases: int) -> tuple[int, ...]:
    return tuple(EXTENDED | base + address for base in bases)


def _measures(data: bytes) -> bool:
    """Whether most of this would make sense as 0x4210."""
    possible = (0 < word(data, 0) <= 20000, 15000 <= word(data, 2) <= 45000, word(data, 4) in _TEMPERATURES)
    return sum(possible) >= 2


def _maker_by_ratings(ratings: bytes) -> Trait | None:
    """0x7320 gives the nominal voltage in volts or in tenths, which the cell count shows."""
    cells = ratings[2] * ratings[3] if len(ratings) >= 6 else 0
    per_cell = word(ratings, 4) / cells if cells else 0
    return PYLONTECH if 2 <= per_cell <= 4.5 else CEGASA if 20 <= per_cell <= 45 else None


def _maker(survey: Survey, address: int) -> Trait | None:
    if maker := _maker_by_ratings(survey.last(EXTENDED | 0x7320 + address)):
        return maker
    if any(map(survey.last, _ids(address, *_PYLONTECH_ONLY))):
        return PYLONTECH
    shared = [survey.fresh(can_id) for can_id in _ids(address, *SHARED)]
    status = survey.data(EXTENDED | 0x4250 + address)
    if any(survey.data(EXTENDED | 0x4270 + address)[5::2]):
        return CEGASA
    if any(status[1:3]) or (status and status[0] & 0x18):
        return PYLONTECH
    if address == 0 and all(heard and (heard.settled or survey.finished) for heard in shared):
        return CEGASA
    return None


def _readable(survey: Survey) -> list[int]:
    return [address for address in ADDRESSES if not _is_big_endian(survey.last(EXTENDED | 0x4210 + address))]


def _present(survey: Survey) -> list[int]:
    return [
        address
        for address in _readable(survey)
        if any(can_id in survey.latest for can_id in _ids(address, *SHARED, 0x4230, 0x42B0, 0x7320))
    ]


def _short_ids(survey: Survey) -> bool:
    # Other protocols use these IDs too, so both the query and a sensible answer are required.
    return 0x420 in survey.latest and _measures(survey.data(0x421))


def _modules_add_up(survey: Survey, address: int) -> bool:
    """Modules above 65.535 V do not fit their field, and nobody knows what they send."""
    ratings = survey.last(EXTENDED | 0x7320 + address)
    total = word(survey.data(EXTENDED | 0x4210 + address), 0) / 10
    if not any(ratings[2:3]) or not total:
        return True
    added = word(survey.data(EXTENDED | 0x4260 + address), 0) / 1000 * ratings[2]
    # The nominal voltage stands in for terminals that have collapsed.
    return any(volts and 0.75 <= added / volts <= 1.33 for volts in (total, word(ratings, 4)))


def _looks_empty(survey: Survey, address: int) -> bool:
    volts, limit = (word(survey.data(can_id), 0) / 10 for can_id in _ids(address, 0x4210, 0x4220))
    return looks_empty(volts, limit)


def _is_large(survey: Survey, address: int) -> bool:
    """Without the offset of 3000 A, any small current looks like a huge discharge."""
    limits, status = (survey.data(can_id) for can_id in _ids(address, 0x4220, 0x4250))
    charge_limit, current = word(limits, 4), word(survey.data(EXTENDED | 0x4210 + address), 2)
    if charge_limit and not 15_000 <= charge_limit <= 60_000:  # it lacks the offset
        return False
    if charge_limit >= 40_000:  # 1000 A
        return True
    # A full battery allows no charge. Its discharge limit, of either sign, still shows its size.
    if charge_limit and (5_000 <= word(limits, 6) <= 20_000 or 40_000 <= word(limits, 6) <= 60_000):
        return True
    flow = 2 if current < 15_000 else 1 if current > 45_000 else None
    is_large_either_way = 5_000 <= current <= 60_000
    return is_large_either_way and bool(status) and status[0] & 7 == flow


def makers(survey: Survey, assumed: Trait) -> dict[int, Trait | None]:
    """The maker at each address. One that shows nothing in three rounds is taken for the assumed."""
    return {
        address: _maker(survey, address) or (assumed if _has_had_its_say(survey, address) else None)
        for address in _present(survey)
    }


def _has_had_its_say(survey: Survey, address: int) -> bool:
    frames = [heard for heard in map(survey.fresh, _ids(address, *SHARED)) if heard]
    return survey.finished or (bool(frames) and all(heard.settled for heard in frames))


def _is_big_endian(data: bytes) -> bool:
    """Some emulators swap their bytes, which leaves a plausible voltage now and then."""
    return word(data, 4) not in _TEMPERATURES and int.from_bytes(data[4:6]) in _TEMPERATURES


def recognise(survey: Survey, maker: Trait) -> bool:
    """Whether a battery of this make answers. A bus with both makes counts as Pylontech."""
    found = {
        made_by
        for address, made_by in makers(survey, PYLONTECH).items()
        if _measures(survey.data(EXTENDED | 0x4210 + address))
        or word(survey.data(EXTENDED | 0x42B0 + address), 0)
        or _maker_by_ratings(survey.data(EXTENDED | 0x7320 + address))
    }
    return maker in found or (maker == PYLONTECH and _short_ids(survey))


def traits(survey: Survey, chosen: Trait) -> Iterator[Trait]:
    yield from (READABLE.of(address) for address in _readable(survey))
    found = makers(survey, chosen)
    for address, maker in found.items():
        if maker:
            yield maker.of(address)
        if survey.last(EXTENDED | 0x42F0 + address).startswith(b"Deye"):
            yield DEYE.of(address)
        if _is_large(survey, address):
            yield LARGE.of(address)
        if _looks_empty(survey, address):
            yield EMPTY.of(address)
        if _modules_add_up(survey, address):
            yield MODULES_ADD_UP.of(address)
    if found and not {chosen, None} & set(found.values()):
        yield CONTRADICTED
    if _short_ids(survey):
        yield SHORT_IDS
