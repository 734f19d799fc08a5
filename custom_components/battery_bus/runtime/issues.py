"""Raising and withdrawing the repair issues of one config entry."""

from typing import Final

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir

from ..batterybus.buses.monitor import Monitor
from ..batterybus.settings import LISTEN
from ..const import DOMAIN, LOGGER
from ..storage.totals import EnergyTotals

OTHER_HOST: Final = "other_host"
WRONG_PROTOCOL: Final = "wrong_protocol"
BACKWARDS_CURRENT: Final = "backwards_current"
ENERGY_DAMAGED: Final = "energy_damaged"
ENERGY_UNSAVED: Final = "energy_unsaved"
ALARM_OUT_OF_SIGHT: Final = "alarm_out_of_sight"
KINDS: Final = (
    OTHER_HOST,
    WRONG_PROTOCOL,
    BACKWARDS_CURRENT,
    ENERGY_DAMAGED,
    ENERGY_UNSAVED,
    ALARM_OUT_OF_SIGHT,
)

# Seconds for which a cause has to last.
_GRACE_PERIODS: Final = {WRONG_PROTOCOL: 2, ALARM_OUT_OF_SIGHT: 600}


@callback
def set_issue(hass: HomeAssistant, entry: ConfigEntry, kind: str, holds: object, **details: str) -> None:
    """Make the issue exist for as long as its cause holds."""
    issue_id = f"{kind}_{entry.entry_id}"
    if not holds:
        ir.async_delete_issue(hass, DOMAIN, issue_id)
        return
    ir.async_create_issue(
        hass,
        DOMAIN,
        issue_id,
        data={"entry_id": entry.entry_id, "kind": kind, **details},
        is_fixable=kind != ENERGY_UNSAVED,
        # The others are found again after a restart. This one is a change already made.
        is_persistent=kind == OTHER_HOST,
        severity=ir.IssueSeverity.WARNING if kind == OTHER_HOST else ir.IssueSeverity.ERROR,
        translation_key=kind,
        translation_placeholders={"title": entry.title, **details},
    )


class Watch:
    """Looks for the cause of each issue, once a second."""

    def __init__(
        self, hass: HomeAssistant, entry: ConfigEntry, monitor: Monitor, totals: EnergyTotals
    ) -> None:
        self._hass, self._entry, self._monitor, self._totals = hass, entry, monitor, totals
        self._since: dict[str, float] = {}

    @callback
    def review(self) -> None:
        monitor, totals = self._monitor, self._totals
        self._review_other_host()
        self._review_protocol()
        self._set(BACKWARDS_CURRENT, any(battery.sign.backwards for battery in monitor.batteries.values()))
        self._set(ALARM_OUT_OF_SIGHT, monitor.batteries.flags_out_of_sight())
        self._set(ENERGY_DAMAGED, totals.damage, path=totals.path.name, error=str(totals.damage))
        self._set(ENERGY_UNSAVED, totals.write_error, error=str(totals.write_error))

    def _review_other_host(self) -> None:
        entry, gate = self._entry, self._monitor.gate
        if gate.yielded:
            gate.yielded = False
            LOGGER.warning("Another host talks to %s, so Battery Bus has stopped polling", entry.title)
            options = {**entry.options, "mode": LISTEN, "feed_watchdog": False}
            self._hass.config_entries.async_update_entry(entry, options=options)
            self._set(OTHER_HOST, True)
        elif gate.heartbeats:
            self._set(OTHER_HOST, False)

    def _review_protocol(self) -> None:
        chosen, better = self._monitor.protocol, self._monitor.better_protocol
        if chosen and better:
            self._set(WRONG_PROTOCOL, True, protocol=better.id, heard=better.name, chosen=chosen.name)
        else:
            self._set(WRONG_PROTOCOL, False)

    def _set(self, kind: str, holds: object, **details: str) -> None:
        now = self._hass.loop.time()
        if not holds:
            self._since.pop(kind, None)
        lasted = holds and now - self._since.setdefault(kind, now) >= _GRACE_PERIODS.get(kind, 0)
        set_issue(self._hass, self._entry, kind, lasted, **details)
