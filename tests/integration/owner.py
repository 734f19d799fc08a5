"""What an owner does in Home Assistant, through its public surface."""

import asyncio

from homeassistant.components.repairs import repairs_flow_manager
from homeassistant.const import EVENT_STATE_CHANGED
from homeassistant.core import callback
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers import issue_registry as ir
from homeassistant.setup import async_setup_component

from custom_components.battery_bus import async_remove_config_entry_device

DOMAIN = "battery_bus"


class Owner:
    def __init__(self, hass, gateway):
        self.hass = hass
        self.gateway = gateway
        self.entry = None

    async def answer(self, step, user_input):
        """Submit a form, and sit out a progress step."""
        flows = self.hass.config_entries.flow
        step = await flows.async_configure(step["flow_id"], user_input)
        while step["type"] == "progress":
            await asyncio.sleep(0.2)
            step = await flows.async_configure(step["flow_id"])
        return step

    async def look(self, kind="network", link=None, step=None, **choices):
        """Go through the flow up to what it found."""
        step = step or await self.hass.config_entries.flow.async_init(DOMAIN, context={"source": "user"})
        step = await self.answer(step, {"next_step_id": kind})
        step = await self.answer(step, link or self.gateway.link)
        return await self.answer(step, choices) if step.get("step_id") == "battery" else step

    async def add(self, frames=None, kind="network", link=None, **choices):
        if frames is not None:
            self.gateway.frames = dict(frames)
        step = await self.look(kind, link, **choices)
        assert step.get("step_id") == "confirm", step.get("errors")
        self.entry = (await self.answer(step, {}))["result"]
        await asyncio.sleep(8)
        return self.entry

    async def set_options(self, **options):
        flows = self.hass.config_entries.options
        step = await flows.async_init(self.entry.entry_id)
        step = await flows.async_configure(step["flow_id"], options)
        await asyncio.sleep(8)
        return step

    async def reload(self):
        await self.hass.config_entries.async_reload(self.entry.entry_id)
        await asyncio.sleep(4)

    async def unload(self):
        await self.hass.config_entries.async_unload(self.entry.entry_id)
        await self.hass.async_block_till_done()

    async def start_anew(self, seconds=4):
        """Unlike a reload, this closes the link."""
        await self.unload()
        await self.hass.config_entries.async_setup(self.entry.entry_id)
        await asyncio.sleep(seconds)

    def entities(self, address=None):
        """Registry entries by key, of one address or of the lowest."""
        found = {}
        for entity in er.async_entries_for_config_entry(er.async_get(self.hass), self.entry.entry_id):
            _, place, key = entity.unique_id.split("_", 2)
            found.setdefault(place, {})[key] = entity
        return found.get(address or min(found, default=""), {})

    def entity_id(self, key, address=None):
        return self.entities(address)[key].entity_id

    def state(self, key, address=None):
        return self.hass.states.get(self.entity_id(key, address))

    def states(self, address=None):
        states = {
            key: self.hass.states.get(entity.entity_id) for key, entity in self.entities(address).items()
        }
        return {key: _typed(state.state) for key, state in states.items() if state}

    def devices(self):
        devices = dr.async_entries_for_config_entry(dr.async_get(self.hass), self.entry.entry_id)
        return {next(iter(device.identifiers))[1].split("_")[1]: device for device in devices}

    def watch(self, key, address=None):
        """A list that collects the entity's new states."""
        entity_id, seen = self.entity_id(key, address), []

        @callback
        def collect(event):
            if event.data["entity_id"] == entity_id and event.data["new_state"]:
                seen.append(event.data["new_state"])

        self.hass.bus.async_listen(EVENT_STATE_CHANGED, collect)
        return seen

    def watch_all(self, key, address):
        """A list that collects the new states, as text, of an entity that need not exist yet."""
        seen = []

        @callback
        def collect(event):
            entity = er.async_get(self.hass).async_get(event.data["entity_id"])
            if entity and entity.unique_id.endswith(f"_{address}_{key}") and event.data["new_state"]:
                seen.append(event.data["new_state"].state)

        self.hass.bus.async_listen(EVENT_STATE_CHANGED, collect)
        return seen

    async def enable(self, *keys, address=None):
        for key in keys:
            er.async_get(self.hass).async_update_entity(self.entity_id(key, address), disabled_by=None)
        await asyncio.sleep(40)  # Home Assistant reloads the entry after 30 s

    async def press(self, key, address=None):
        await self.hass.services.async_call(
            "button", "press", {"entity_id": self.entity_id(key, address)}, blocking=True
        )
        await asyncio.sleep(0.1)

    async def delete_device(self, address):
        device = self.devices()[address]
        if allowed := await async_remove_config_entry_device(self.hass, self.entry, device):
            dr.async_get(self.hass).async_remove_device(device.id)
        return allowed

    def issues(self):
        issues = ir.async_get(self.hass).issues.values()
        return {issue.translation_key: issue for issue in issues if issue.domain == DOMAIN}

    async def repair(self, kind):
        assert await async_setup_component(self.hass, "repairs", {})
        flows, issue_id = repairs_flow_manager(self.hass), self.issues()[kind].issue_id
        step = await flows.async_init(DOMAIN, context={"issue_id": issue_id})
        assert step["description_placeholders"] == self.issues()[kind].translation_placeholders
        await flows.async_configure(step["flow_id"], {})
        await asyncio.sleep(12)


def _typed(state):
    try:
        return float(state)
    except ValueError:
        return state
