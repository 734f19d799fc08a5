"""Every numeric field of every table shows each value that can really occur, and no "not available" marker."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from custom_components.battery_bus.batterybus.protocols import PROTOCOLS
from custom_components.battery_bus.batterybus.tables.fields import Number

# The range that can really occur, by the ending of a key. The first match counts. These ranges are stated
# apart from the vocabulary's, so that they check it.
POSSIBLE = {
    ("cell_voltage_min",): (0, 5),
    ("cell_voltage", "cell_voltage_max", "cell_voltage_mean"): (0.05, 5),
    ("module_voltage_min",): (0, 150),
    ("module_voltage_max", "module_voltage_mean"): (0.5, 150),
    ("voltage_limit", "nominal_voltage"): (10, 1500),
    ("voltage", "string_voltage_max", "string_voltage_min", "string_voltage_mean"): (0, 1500),
    ("current_limit", "current_limit_on_grid"): (0, 36_000),
    ("current", "current_max", "current_min", "current_mean"): (-36_000, 36_000),
    ("temperature", "temperature_max", "temperature_min"): (-39, 200),
    ("state_of_charge", "limit_percent", "depth_of_discharge"): (0, 100),
    ("state_of_health", "state_of_energy"): (1, 100),
    ("remaining_capacity", "charge_taken"): (0, 60_000),
    ("capacity",): (1, 60_000),
    ("energy_charged", "energy_discharged", "energy_throughput", "rated_energy"): (1, 60_000),
    ("cycle_count", "module_count", "cell_count"): (1, 20_000),
}


def numeric_fields(protocol):
    """Return the numeric fields of the first two addresses, grouped by frame, key, position and scale.

    The fields of one group read the same number under different conditions.
    """
    layouts = list(getattr(protocol, "layouts", ()))
    if hasattr(protocol, "first_string"):
        layouts += protocol.string_layouts(protocol.first_string, "1")
    groups = {}
    for layout in layouts:
        for field in layout.fields:
            if isinstance(field, Number) and layout.address in ("0", "1"):
                place = (layout.number, field.key, field.at, field.size, field.scale)
                groups.setdefault(place, []).append(field)
    return groups


def read_raw(field, raw):
    """Return what a field decodes from this raw number."""
    data = bytearray(200)
    data[field.at : field.at + field.size] = raw.to_bytes(field.size, field.order, signed=field.signed)
    return field.read(bytes(data))


def marker_of(field):
    """Return the raw number that means "not available" in the field's type."""
    width = 8 * field.size
    if field.signed:
        return -(2 ** (width - 1))
    return 2**width - 1


def codable_range(field):
    """Return the lowest and the highest value that a field can hold, keeping clear of the markers."""
    if field.signed:
        largest = -marker_of(field) - 2
        raw_limits = (-largest, largest)
    else:
        raw_limits = (0, marker_of(field) - 1)
    return sorted(raw * field.scale + field.offset for raw in raw_limits)


def possible_range(frame_number, key):
    """Return the lowest and the highest value that can really occur, or None if POSSIBLE does not say."""
    family = key.rstrip("0123456789").rstrip("_")
    for endings, (lowest, highest) in POSSIBLE.items():
        if not family.endswith(endings):
            continue
        if frame_number in (0x421, 0x422) and "current" in key:
            # The 11-bit high-voltage variant has no document, and there is no evidence of larger currents.
            return max(lowest, -1500), 1500
        return lowest, highest
    return None


@pytest.mark.parametrize("protocol", PROTOCOLS)
@settings(max_examples=25, derandomize=True, database=None, deadline=None)
@given(share=st.floats(0, 1) | st.sampled_from([0, 1]))
def test_each_possible_value_is_shown_and_each_marker_is_unknown(protocol, share):
    """`share` picks a value in each field's range, from 0 for the lowest to 1 for the highest."""
    for place, fields in numeric_fields(PROTOCOLS[protocol]).items():
        frame_number = place[0]
        field = fields[0]
        assert all(read_raw(each, marker_of(field)) is None for each in fields), place

        possible = possible_range(frame_number, field.key)
        if possible is None:
            continue
        lowest_possible, highest_possible = possible
        lowest_codable, highest_codable = codable_range(field)
        low = max(lowest_possible, lowest_codable)
        high = min(highest_possible, highest_codable)
        raw = round((low + share * (high - low) - field.offset) / field.scale)
        value = raw * field.scale + field.offset

        # A raw zero in a current that has an offset is a field that was left unfilled.
        is_unfilled = raw == 0 and "current" in field.key and field.offset != 0
        if lowest_possible <= value <= highest_possible and not is_unfilled:
            shown = [read_raw(each, raw) for each in fields]
            assert pytest.approx(value) in shown, (hex(frame_number), field.key, value)
