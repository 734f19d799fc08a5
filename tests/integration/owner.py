"""A test driver that does what an owner can do in Home Assistant. All waiting is in simulated time."""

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
    """Sets up and inspects one config entry, which is `entry`.

    Where a method takes an `address`, None means the entry's lowest address.
    """

    def __init__(self, hass, gateway):
        self.hass = hass
        self.gateway = gateway
        self.entry = None

    async def answer(self, step, user_input):
        """Submit a form, wait for any progress step to end, and return the next step."""
        flows = self.hass.config_entries.flow
        step = await flows.async_configure(step["flow_id"], user_input)
        while step["type"] == "progress":
            await asyncio.sleep(0.2)
            step = await flows.async_configure(step["flow_id"])
        return step

    async def run_flow(self, kind="network", link=None, step=None, **choices):
        """Go through the config flow and return the confirmation step, or the step at which the flow failed.

        `link` answers the connection form, and defaults to the test's gateway. `choices` answer the battery
        form. `step` is the menu of a flow that is already open.
        """
        step = step or await self.hass.config_entries.flow.async_init(DOMAIN, context={"source": "user"})
        step = await self.answer(step, {"next_step_id": kind})
        step = await self.answer(step, link or self.gateway.link)
        if step.get("step_id") != "battery":
            return step
        return await self.answer(step, choices)

    async def add(self, frames=None, kind="network", link=None, **choices):
        """Add a battery that sends `frames` through the config flow, let it run briefly, and return the entry."""
        if frames is not None:
            self.gateway.frames = dict(frames)
        step = await self.run_flow(kind, link, **choices)
        assert step.get("step_id") == "confirm", step.get("errors")
        last_step = await self.answer(step, {})
        self.entry = last_step["result"]
        await asyncio.sleep(8)
        return self.entry

    async def start_reconfiguring(self):
        """Open the flow that reconfigures the entry, and return its first step."""
        context = {"source": "reconfigure", "entry_id": self.entry.entry_id}
        return await self.hass.config_entries.flow.async_init(DOMAIN, context=context)

    async def broadcast(self, frames, seconds):
        """Make the battery send these frames in every round from now on, and wait."""
        self.gateway.frames = dict(frames)
        await asyncio.sleep(seconds)

    async def set_options(self, **options):
        """Submit the options form, wait for the options to take effect, and return the resulting step."""
        flows = self.hass.config_entries.options
        step = await flows.async_init(self.entry.entry_id)
        step = await flows.async_configure(step["flow_id"], options)
        await asyncio.sleep(8)
        return step

    async def reload(self):
        """Reload the entry, which keeps the link open, and wait for new values."""
        await self.hass.config_entries.async_reload(self.entry.entry_id)
        await asyncio.sleep(4)

    async def unload(self):
        """Unload the entry, and wait until its link is closed."""
        await self.hass.config_entries.async_unload(self.entry.entry_id)
        await self.hass.async_block_till_done()

    async def unload_and_set_up(self, seconds=4):
        """Unload the entry, set it up again and wait. Unlike a reload, this closes the link."""
        await self.unload()
        await self.hass.config_entries.async_setup(self.entry.entry_id)
        await asyncio.sleep(seconds)

    def entities(self, address=None):
        """Return the entity registry's entries for one device, by key."""
        by_address = {}
        for entity in er.async_entries_for_config_entry(er.async_get(self.hass), self.entry.entry_id):
            _, entity_address, key = entity.unique_id.split("_", 2)
            by_address.setdefault(entity_address, {})[key] = entity
        lowest_address = min(by_address, default="")
        return by_address.get(address or lowest_address, {})

    def entity_id(self, key, address=None):
        """Return the entity ID of a device's entity."""
        return self.entities(address)[key].entity_id

    def state(self, key, address=None):
        """Return the `State` object of a device's entity."""
        return self.hass.states.get(self.entity_id(key, address))

    def states(self, address=None):
        """Return the states of a device's enabled entities by key, with numbers converted to floats."""
        states = {
            key: self.hass.states.get(entity.entity_id) for key, entity in self.entities(address).items()
        }
        return {key: _as_number_or_text(state.state) for key, state in states.items() if state}

    def devices(self):
        """Return the entry's devices, by address."""
        devices = dr.async_entries_for_config_entry(dr.async_get(self.hass), self.entry.entry_id)
        return {_address_of(device): device for device in devices}

    def watch(self, key, address=None):
        """Return a list to which each new `State` of an existing entity is appended."""
        entity_id = self.entity_id(key, address)
        seen = []

        @callback
        def collect(event):
            if event.data["entity_id"] == entity_id and event.data["new_state"]:
                seen.append(event.data["new_state"])

        self.hass.bus.async_listen(EVENT_STATE_CHANGED, collect)
        return seen

    def watch_all(self, key, address):
        """Return a list to which each new state of an entity is appended as text. It need not exist yet."""
        seen = []

        @callback
        def collect(event):
            entity = er.async_get(self.hass).async_get(event.data["entity_id"])
            if entity and entity.unique_id.endswith(f"_{address}_{key}") and event.data["new_state"]:
                seen.append(event.data["new_state"].state)

        self.hass.bus.async_listen(EVENT_STATE_CHANGED, collect)
        return seen

    async def enable(self, *keys, address=None):
        """Enable entities that are disabled, and wait until they appear."""
        for key in keys:
            er.async_get(self.hass).async_update_entity(self.entity_id(key, address), disabled_by=None)
        await asyncio.sleep(40)  # Home Assistant reloads the entry after 30 s

    async def press(self, key, address=None):
        """Press a button entity."""
        await self.hass.services.async_call(
            "button", "press", {"entity_id": self.entity_id(key, address)}, blocking=True
        )
        await asyncio.sleep(0.1)

    async def delete_device(self, address):
        """Try to delete a device as the device page does, and return whether that was allowed."""
        device = self.devices()[address]
        allowed = await async_remove_config_entry_device(self.hass, self.entry, device)
        if allowed:
            dr.async_get(self.hass).async_remove_device(device.id)
        return allowed

    def issues(self):
        """Return our repair issues, by kind."""
        issues = ir.async_get(self.hass).issues.values()
        return {issue.translation_key: issue for issue in issues if issue.domain == DOMAIN}

    async def repair(self, kind):
        """Open a repair issue, confirm its fix, and wait for the fix to take effect."""
        assert await async_setup_component(self.hass, "repairs", {})
        flows = repairs_flow_manager(self.hass)
        issue_id = self.issues()[kind].issue_id
        step = await flows.async_init(DOMAIN, context={"issue_id": issue_id})
        assert step["description_placeholders"] == self.issues()[kind].translation_placeholders
        await flows.async_configure(step["flow_id"], {})
        await asyncio.sleep(12)


def _address_of(device):
    """Return the address in a device's identifier, which has the form `<entry ID>_<address>`."""
    _domain, identifier = next(iter(device.identifiers))
    return identifier.split("_")[1]


def _as_number_or_text(state):
    try:
        return float(state)
    except ValueError:
        return state
