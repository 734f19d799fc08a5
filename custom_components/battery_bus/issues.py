"""Raising and withdrawing the repair issues of one config entry."""

from typing import Final

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir

from .const import DOMAIN

OTHER_HOST: Final = "other_host"
WRONG_PROTOCOL: Final = "wrong_protocol"
BACKWARDS_CURRENT: Final = "backwards_current"
ENERGY_DAMAGED: Final = "energy_damaged"
ENERGY_UNSAVED: Final = "energy_unsaved"
KINDS: Final = (OTHER_HOST, WRONG_PROTOCOL, BACKWARDS_CURRENT, ENERGY_DAMAGED, ENERGY_UNSAVED)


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
