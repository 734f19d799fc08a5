"""Decides which repair issues a config entry has. `repairs.py` fixes them.

A *host* is a device that polls the battery, usually the inverter. The monitor's *gate* decides what we may
send. A *flag* is a warning, protection or fault that the battery reports.
"""

from typing import Final

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.issue_registry import IssueSeverity

from ..batterybus.buses.monitor import Monitor
from ..batterybus.settings import LISTEN
from ..const import LOGGER
from ..storage.totals import EnergyTotals
from .issue_registry import raise_issue, withdraw_issue

OTHER_HOST: Final = "other_host"
"""Another host appeared while we were polling, so the entry was switched to listening."""
WRONG_PROTOCOL: Final = "wrong_protocol"
"""The traffic belongs to another protocol than the chosen one."""
BACKWARDS_CURRENT: Final = "backwards_current"
"""The sign of a battery's current contradicts its own status, charging or discharging."""
ENERGY_DAMAGED: Final = "energy_damaged"
"""The file with the energy totals cannot be read."""
ENERGY_UNSAVED: Final = "energy_unsaved"
"""The file with the energy totals cannot be written."""
ALARM_OUT_OF_SIGHT: Final = "alarm_out_of_sight"
"""A flag is still raised, but the battery no longer sends the data that could clear it."""
KINDS: Final = (
    OTHER_HOST,
    WRONG_PROTOCOL,
    BACKWARDS_CURRENT,
    ENERGY_DAMAGED,
    ENERGY_UNSAVED,
    ALARM_OUT_OF_SIGHT,
)

# Seconds for which a cause must last before its issue is raised. Other issues are raised at once.
_GRACE_PERIODS: Final = {WRONG_PROTOCOL: 2, ALARM_OUT_OF_SIGHT: 600}


@callback
def set_issue(hass: HomeAssistant, entry: ConfigEntry, kind: str, is_raised: bool, **details: str) -> None:
    """Raise or withdraw one of an entry's issues. `details` go to both the issue's text and its fix."""
    if not is_raised:
        withdraw_issue(hass, kind, entry.entry_id)
        return
    # `OTHER_HOST` reports a change that has already been made, so it must outlast a restart.
    # The causes of the other issues are found again after a restart.
    is_notice = kind == OTHER_HOST
    raise_issue(
        hass,
        kind,
        entry.entry_id,
        placeholders={"title": entry.title, **details},
        fix_data={"entry_id": entry.entry_id, **details},
        severity=IssueSeverity.WARNING if is_notice else IssueSeverity.ERROR,
        is_fixable=kind != ENERGY_UNSAVED,  # we cannot mend a disk; the issue ends when a write succeeds
        is_persistent=is_notice,
    )


class IssueChecker:
    """Checks a running entry for the cause of each repair issue, and raises or withdraws the issue."""

    def __init__(
        self, hass: HomeAssistant, entry: ConfigEntry, monitor: Monitor, totals: EnergyTotals
    ) -> None:
        self._hass = hass
        self._entry = entry
        self._monitor = monitor
        self._totals = totals
        self._cause_since: dict[str, float] = {}
        """For each kind of issue whose cause is present, the loop time at which the cause was first seen."""

    @callback
    def review(self) -> None:
        """Bring all of the entry's issues up to date. Call this once a second."""
        self._review_other_host()
        self._review_protocol()
        self._review_batteries()
        self._review_energy_file()

    def _review_other_host(self) -> None:
        """Switch the entry to listening if the gate has stopped polling because it heard another host.

        The issue is withdrawn when the owner switches polling on again.
        """
        entry = self._entry
        gate = self._monitor.gate
        if gate.yielded:
            gate.yielded = False  # from here on the options keep polling off
            LOGGER.warning("Another host talks to %s, so Battery Bus has stopped polling", entry.title)
            options = {**entry.options, "mode": LISTEN, "feed_watchdog": False}
            self._hass.config_entries.async_update_entry(entry, options=options)
            self._update_issue(OTHER_HOST, has_cause=True)
        elif gate.heartbeats:  # polling is allowed again
            self._update_issue(OTHER_HOST, has_cause=False)

    def _review_protocol(self) -> None:
        """Offer to switch protocols while the traffic fits another one better than the chosen one."""
        chosen = self._monitor.protocol
        better = self._monitor.better_protocol
        if chosen and better:
            details = {"protocol": better.id, "heard": better.name, "chosen": chosen.name}
            self._update_issue(WRONG_PROTOCOL, has_cause=True, **details)
        else:
            self._update_issue(WRONG_PROTOCOL, has_cause=False)

    def _review_batteries(self) -> None:
        """Report a current with the wrong sign, and a raised flag whose data the battery no longer sends."""
        batteries = self._monitor.batteries
        self._update_issue(BACKWARDS_CURRENT, any(battery.sign.backwards for battery in batteries.values()))
        self._update_issue(ALARM_OUT_OF_SIGHT, bool(batteries.flags_out_of_sight()))

    def _review_energy_file(self) -> None:
        """Report an energy file that cannot be read or written."""
        totals = self._totals
        self._update_issue(
            ENERGY_DAMAGED, bool(totals.read_error), path=totals.path.name, error=str(totals.read_error)
        )
        self._update_issue(ENERGY_UNSAVED, bool(totals.write_error), error=str(totals.write_error))

    def _update_issue(self, kind: str, has_cause: bool, **details: str) -> None:
        """Raise an issue once its cause has lasted for the grace period, and withdraw it otherwise."""
        if has_cause:
            now = self._hass.loop.time()
            first_seen = self._cause_since.setdefault(kind, now)
            is_raised = now - first_seen >= _GRACE_PERIODS.get(kind, 0)
        else:
            self._cause_since.pop(kind, None)
            is_raised = False
        set_issue(self._hass, self._entry, kind, is_raised, **details)
