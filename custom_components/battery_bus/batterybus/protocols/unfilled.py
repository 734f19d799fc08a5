"""Telling a frame that was left unfilled from one that holds a real extreme."""


def is_given(data: bytes) -> bool:
    """Nothing but 0xFF means "not available", and not that every flag is raised."""
    return bool(data.strip(b"\xff"))


def looks_empty(volts: float, charge_limit: float) -> bool:
    """Whether the voltage bears out a charge of 0 %. Beside a health of 0 %, that may be a BMS starting."""
    # These limits are close to the resting voltage, so an empty battery is not as far below them.
    most = 0.9 if 52 <= charge_limit <= 54.5 else 0.88
    return charge_limit > 0 and 0.7 <= volts / charge_limit <= most
