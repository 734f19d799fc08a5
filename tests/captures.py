"""The real CAN captures, and the values that the README beside each of them states."""

from .traffic import CAPTURES


def limits(charge_volts, charge_amps, discharge_amps, discharge_volts):
    """Return the four limits by their keys."""
    return {
        "charge_voltage_limit": charge_volts,
        "charge_current_limit": charge_amps,
        "discharge_current_limit": discharge_amps,
        "discharge_voltage_limit": discharge_volts,
    }


def basics(volts, amps, celsius, charge, health=100):
    """Return the voltage, current, temperature, state of charge and state of health by their keys."""
    return {
        "voltage": volts,
        "current": amps,
        "temperature": celsius,
        "state_of_charge": charge,
        "state_of_health": health,
    }


def cells(low, high, cold, warm):
    """Return the lowest and highest cell voltage and cell temperature by their keys."""
    return {
        "cell_voltage_min": low,
        "cell_voltage_max": high,
        "cell_temperature_min": cold,
        "cell_temperature_max": warm,
    }


OVER_VOLTAGE_TRIP = {"protection_over_voltage": True, "problem": True}
NO_PROBLEM = {"problem": False}
PACE = {
    "current": -0.7,
    "state_of_charge": 100,
    "charge_current_limit": 0,
    "discharge_current_limit": 200,
} | OVER_VOLTAGE_TRIP
DEYE = {
    "capacity": 230,
    "firmware_version": "F005",
    "discharge_current_limit": 230,
    "charging": True,
} | NO_PROBLEM

# Each capture's protocol and the values at its address 0, by the capture's name.
# Where the source states nothing, the values are worked out from the bytes with the protocol's tables.
STATED = {
    "lv/pylontech-us3000d-x6": ("pylontech_lv", basics(49.0, -12.3, 24.7, 20) | limits(53.2, 222, 222, 45) | cells(3.242, 3.281, 23, 26) | {"model": "US3000D", "firmware_version": "1.4", "module_count": 6, "modules_online": 6, "capacity": 444} | NO_PROBLEM),
    "lv/pylontech-us5000-older-firmware": ("pylontech_lv", basics(49.86, -27, 36.3, 88, 94) | {"manufacturer": "PYLON"} | NO_PROBLEM),
    "lv/pylontech-10-modules": ("pylontech_lv", {"discharge_voltage_limit": 46, "module_count": 10} | NO_PROBLEM),
    "lv/dyness-b3-x3": ("pylontech_lv", basics(49.7, 13.1, 18, 18, 97) | limits(53, 112.5, 37.5, 45) | {"module_count": 3, "capacity": 225, "manufacturer": "DYNESS-L", "firmware_version": None} | NO_PROBLEM),
    "lv/deye-se-f12c-native": ("deye_lv", DEYE | {"current": 8.5}),
    "lv/deye-se-f12c-victron-mode": ("victron", DEYE | {"current": 0.8, "manufacturer": "PYLON", "alarm_general": None}),
    "lv/pace-pylontech-mode": ("pylontech_lv", basics(55.95, -0.7, 33.2, 99) | limits(54.4, 0, 200, 47) | {"module_count": 1} | OVER_VOLTAGE_TRIP),
    "lv/pace-luxpower-mode": ("pylontech_lv", PACE | {"voltage": 54.66, "cycle_count": 50, "capacity": 279, "cell_voltage_max": 3.423}),
    "lv/pace-sma-mode": ("victron", PACE | {"voltage": 54.6, "temperature": 32.5, "capacity": 280}),
    "lv/pace-goodwe-mode": ("pylontech_lv", PACE | {"voltage": 54.8, "discharge_voltage_limit": None}),
    "lv/seplos-victron-mode": ("victron", basics(52.17, -30.5, 23.5, 60.2) | {"cycle_count": 26} | NO_PROBLEM),
    "lv/jk-bd6a32s-100v": ("pylontech_lv", {"voltage": 99.71, "manufacturer": "JK-BMS", "problem": None}),
    "lv/daly-24v-victron-mode": ("victron", {"voltage": 26.3, "product_name": "Lithium Valley", "remaining_capacity": 141, "capacity": None, "cell_voltage_min_location": None} | NO_PROBLEM),
    "lv/ecoworthy-cubix100": ("pylontech_lv", basics(52.41, 0, 11.3, 30) | limits(58.4, 200, 200, 44.8) | {"module_count": 2, "capacity": 200, "charge_allowed": True, "discharge_allowed": True} | NO_PROBLEM),
    "lv/byd-premium-lvs": ("victron", basics(53.1, -0.7, 14, 67) | limits(58.4, 128, 128, 43) | cells(3.306, 3.329, 14, 17) | {"lifetime_energy_charged": 211.2, "lifetime_energy_discharged": 183.5, "capacity": 156, "remaining_capacity": 105, "firmware_version": "1.23"} | NO_PROBLEM),
    "lv/pytes-v5-victron-mode": ("victron", basics(52.62, -0.7, 18, 51) | limits(56.8, 100, 100, 45.5) | cells(3.288, 3.29, 16, 18) | {"capacity": 100, "remaining_capacity": 50} | NO_PROBLEM),
    "lv/pytes-native": ("pytes", basics(48.95, 0, 22.6, 18) | limits(53.2, 25, 12.5, 44.5) | cells(3.259, 3.269, 22, 23) | {"capacity": 49.95, "remaining_capacity": 8.766, "cycle_count": 28} | NO_PROBLEM),
    "lv/discover-aes-lynk2": ("victron", basics(52.9, -9.2, 24, 77) | limits(55.9, 282, 282, 43.2) | {"capacity": 300, "remaining_capacity": 231, "firmware_version": "2.1.0.0", "modules_online": None} | NO_PROBLEM),
    "lv/rec-q-24v-250k": ("victron", basics(26.1, 0, 29.5, 50) | NO_PROBLEM),
    "hv/pylontech-sc0500": ("pylontech_hv", {"cell_count": 45, "module_count": 3, "cells_per_module": 15, "nominal_voltage": 144, "capacity": 50}),
    "hv/growatt-sph-with-battery": ("pylontech_hv", basics(211.1, 0, 17, 24) | limits(234.9, 50, 50, 179.2) | cells(3.295, 3.3, 16, 19) | {"cell_voltage_max_location": 14, "cell_voltage_min_location": 8, "cell_temperature_max_location": 3, "cell_temperature_min_location": 25}),
}  # fmt: skip


def path_of(name):
    """Return the path of the capture with a name such as `lv/pytes-native`."""
    return CAPTURES / f"{name}.log"


def frames_of(name):
    """Return a capture's frames as pairs of the ID and the data, both in hex."""
    frames = []
    for line in path_of(name).read_text().splitlines():
        frame = line.split()[2]  # after the time and the interface
        frames.append(tuple(frame.split("#")))
    return frames
