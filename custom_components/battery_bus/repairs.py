"""Applies the fix that a repair issue offers. `runtime/issues.py` raises most of these issues."""

from typing import Any

import voluptuous as vol
from homeassistant.components.repairs import RepairsFlow, RepairsFlowResult
from homeassistant.config_entries import ConfigEntryState
from homeassistant.core import HomeAssistant
from homeassistant.helpers import issue_registry as ir

from .alerts import blueprint_files
from .batterybus.protocols import PROTOCOLS
from .batterybus.vocabulary import MAIN
from .const import DOMAIN, LOGGER
from .coordinator import BatteryBusEntry
from .runtime import entry_data, issues


async def async_create_fix_flow(
    hass: HomeAssistant, issue_id: str, data: dict[str, Any] | None
) -> RepairsFlow:
    """Create the flow that the owner sees on opening any of our fixable issues."""
    return FixFlow(data or {})


class FixFlow(RepairsFlow):
    """Explains an issue, and applies its fix when the owner confirms.

    Some issues only inform the owner. Confirming one of those just closes it.
    """

    def __init__(self, issue_data: dict[str, Any]) -> None:
        self._issue_data = issue_data

    async def async_step_init(self, user_input: dict[str, str] | None = None) -> RepairsFlowResult:
        """Go straight to the confirmation, which is the only step."""
        return await self.async_step_confirm()

    async def async_step_confirm(self, user_input: dict[str, str] | None = None) -> RepairsFlowResult:
        """Show the explanation, or apply the fix once the owner has confirmed it."""
        if user_input is None:
            issue = ir.async_get(self.hass).async_get_issue(DOMAIN, self.issue_id)
            placeholders = issue.translation_placeholders if issue else None
            return self.async_show_form(
                step_id="confirm", data_schema=vol.Schema({}), description_placeholders=placeholders
            )

        LOGGER.debug("The owner has confirmed the repair issue %s", self.issue_id)
        if self._issue_data["kind"] == blueprint_files.EDITED:  # an outdated blueprint that the owner edited
            file_name = self._issue_data["name"]
            await blueprint_files.async_replace_blueprints(self.hass, [file_name], keep_old=True)
        entry = self.hass.config_entries.async_get_entry(self._issue_data.get("entry_id", ""))
        if entry and entry.state is ConfigEntryState.LOADED:
            await self._async_fix_entry(entry)
        return self.async_create_entry(data={})

    async def _async_fix_entry(self, entry: BatteryBusEntry) -> None:
        """Apply the fix for an issue that belongs to a loaded entry."""
        coordinator = entry.runtime_data
        match self._issue_data["kind"]:
            case issues.ENERGY_DAMAGED:
                await coordinator.storage.totals.async_start_afresh()
            case issues.ALARM_OUT_OF_SIGHT:  # the battery no longer sends the data that could clear an alarm
                coordinator.monitor.batteries.dismiss_flags_out_of_sight()
            case issues.BACKWARDS_CURRENT:
                options = {**entry.options, **_corrected_inversion_options(entry)}
                self.hass.config_entries.async_update_entry(entry, options=options)
            case issues.WRONG_PROTOCOL:
                await self._async_switch_protocol(entry)

    async def _async_switch_protocol(self, entry: BatteryBusEntry) -> None:
        """Reload the entry with the protocol that was heard. A title that named the old one changes too."""
        new_protocol = PROTOCOLS[self._issue_data["protocol"]]
        is_named_after_protocol = entry.title == entry.runtime_data.protocol.name
        title = new_protocol.name if is_named_after_protocol else entry.title
        data = {**entry.data, "protocol": new_protocol.id}
        self.hass.config_entries.async_update_entry(entry, title=title, data=data)
        await self.hass.config_entries.async_reload(entry.entry_id)


def _corrected_inversion_options(entry: BatteryBusEntry) -> dict[str, Any]:
    """Return the options that flip each current whose sign is backwards, and leave the others as they are.

    A sign is backwards if it contradicts the battery's own status, charging or discharging. `invert_current`
    inverts the current of every battery, and `invert_addresses` only that of the listed ones.
    """
    settings = entry_data.settings_of(entry.options)
    batteries = entry.runtime_data.monitor.batteries

    should_invert = {}
    for address, battery in batteries.items():
        is_inverted = settings.inverts(address)
        should_invert[address] = not is_inverted if battery.sign.backwards else is_inverted

    if MAIN in batteries and batteries[MAIN].sign.backwards:
        # MAIN may be a system that is made of parts, such as stacks. A part that reports no status cannot be
        # found backwards. Its current is a share of the system's, so it gets the system's setting.
        for part in batteries.parts_of(MAIN):
            if "status" not in batteries[part].readings():
                should_invert[part] = should_invert[MAIN]

    addresses_to_invert = [address for address in should_invert if should_invert[address]]
    if len(addresses_to_invert) == len(batteries):
        return {"invert_current": True, "invert_addresses": []}
    return {"invert_current": False, "invert_addresses": addresses_to_invert}
