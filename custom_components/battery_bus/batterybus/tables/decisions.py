"""The conclusions about a battery that are remembered after the traffic has stopped showing them."""

from typing import TypedDict


class Decisions(TypedDict, total=False):
    """The decisions of one connection. They are stored as JSON, so the keys must not be renamed."""

    # On a CAN bus

    name: str
    """The name in 0x35E. If another name appears, the battery has been replaced."""
    voltage_scale: float | None
    """The volts in one step of the battery's raw voltage."""
    deye: bool
    """The battery is a Deye."""
    luxpower: bool
    """The battery sends Luxpower's extra fields."""
    first_35f: list[int]
    """The reference reading of 0x35F, as [ampere-hours, state of charge]. Later ones are compared with it."""
    remaining_in_35f: bool
    """0x35F holds the remaining capacity if this is True, and the installed capacity if it is False."""
    first_379: list[int]
    """As `first_35f`, for 0x379."""
    remaining_in_379: bool
    """As `remaining_in_35f`, for 0x379."""
    long_string: bool
    """The voltage in 0x356 may be that of one module in a string of several."""
    whole_degrees: bool
    """The cell temperatures in 0x370 are in 1 °C if this is True, and in 0.1 °C if it is False."""
    coldest_unfilled: bool
    """The lowest temperature in 0x322 stayed at zero while the highest was far from it, so it is not sent."""

    # On a serial port

    current_step: float
    """The amperes in one step of the raw current in Pylontech's reply 0x61."""
    single_packs: bool
    """Packs have reported one by one, so the reply that summarises them is not read."""
    partial_bank: bool
    """Some pack never reports, so no total is made of those that do."""
    own_addresses: list[str]
    """The packs, other than a master, that have answered at their own address."""
    pack_order: list[str]
    """The address of each record, in order, in a master's reply for all packs."""
    fingerprints: dict[str, list[float]]
    """For each address, the values that tell that pack from the others in a master's reply."""
