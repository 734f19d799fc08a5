"""The fixes that repair issues offer."""

from typing import Any

import voluptuous as vol
from homeassistant.components.repairs import RepairsFlow, RepairsFlowResult
from homeassistant.config_entries import ConfigEntryState
from homeassistant.core import HomeAssistant
from homeassistant.helpers import issue_registry as ir

from .alerts import blueprint_files
from .batterybus.protocols import PROTOCOLS
from .batterybus.vocabulary import MAIN
from .const import DOMAIN
from .coordinator import BatteryBusEntry
from .runtime import entry_data, issues


class FixFlow(RepairsFlow):
    """Explains the issue, and applies its one fix when the owner confirms."""

    def __init__(self, details: dict[str, Any]) -> None:
        self._details = details

    async def async_step_init(self, user_input: dict[str, str] | None = None) -> RepairsFlowResult:
        return await self.async_step_confirm()

    async def async_step_confirm(self, user_input: dict[str, str] | None = None) -> RepairsFlowResult:
        if user_input is None:
            issue = ir.async_get(self.hass).async_get_issue(DOMAIN, self.issue_id)
            placeholders = issue.translation_placeholders if issue else None
            return self.async_show_form(
                step_id="confirm", data_schema=vol.Schema({}), description_placeholders=placeholders
            )
        if self._details["kind"] == blueprint_files.EDITED:
            await blueprint_files.async_replace_blueprints(self.hass, [self._details["name"]], keep_old=True)
        entry = self.hass.config_entries.async_get_entry(self._details.get("entry_id", ""))
        if entry and entry.state is ConfigEntryState.LOADED:
            await self._fix(entry)
        return self.async_create_entry(data={})

    async def _fix(self, entry: BatteryBusEntry) -> None:
        entries, coordinator = self.hass.config_entries, entry.runtime_data
        match self._details["kind"]:
            case issues.ENERGY_DAMAGED:
                await coordinator.storage.totals.async_start_afresh()
            case issues.ALARM_OUT_OF_SIGHT:
                coordinator.monitor.batteries.dismiss_flags_out_of_sight()
            case issues.BACKWARDS_CURRENT:
                entries.async_update_entry(entry, options={**entry.options, **_inversion(entry)})
            case issues.WRONG_PROTOCOL:
                protocol = PROTOCOLS[self._details["protocol"]]
                title = protocol.name if entry.title == coordinator.protocol.name else entry.title
                entries.async_update_entry(entry, title=title, data={**entry.data, "protocol": protocol.id})
                await entries.async_reload(entry.entry_id)


def _inversion(entry: BatteryBusEntry) -> dict[str, Any]:
    """The options that turn each backwards current, and no other."""
    settings, batteries = entry_data.settings_of(entry.options), entry.runtime_data.monitor.batteries
    inverts = {address: settings.inverts(address) != b.sign.backwards for address, b in batteries.items()}
    if MAIN in batteries and batteries[MAIN].sign.backwards:
        # A part without a status cannot show it, but its current is a share of its system's.
        mute = (part for part in batteries.parts_of(MAIN) if "status" not in batteries[part].readings())
        inverts |= dict.fromkeys(mute, inverts[MAIN])
    inverted = [address for address in inverts if inverts[address]]
    if len(inverted) == len(batteries):
        return {"invert_current": True, "invert_addresses": []}
    return {"invert_current": False, "invert_addresses": inverted}


async def async_create_fix_flow(
    hass: HomeAssistant, issue_id: str, data: dict[str, Any] | None
) -> RepairsFlow:
    return FixFlow(data or {})
