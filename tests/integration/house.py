"""A test driver with a Home Assistant that really stops and starts, on real storage, in simulated time.

Automations under test call the action `notebook.write`, which records their messages and can be made to fail.
"""

import asyncio
import json
import shutil
from contextlib import nullcontext, suppress
from unittest.mock import Mock

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.config import async_hass_config_yaml
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers import recorder
from homeassistant.setup import async_setup_component
from homeassistant.util.async_ import _SHUTDOWN_RUN_CALLBACK_THREADSAFE

from .owner import DOMAIN, Owner

BOOT_TIME = 15
"""Seconds from the set-up of the entry until automations attach."""
OUT_OF_ORDER = "the notebook is out of order"


def write_message(text):
    """Return a list of actions that writes the text to the notebook."""
    return [{"action": "notebook.write", "data": {"message": text}}]


def is_failed_action(record):
    """Return whether a log record is about a notebook that was made to fail, or about a missing action."""
    text = record.getMessage()
    if record.exc_info:
        text += f" {record.exc_info[1]}"
    return OUT_OF_ORDER in text or "Service not found" in text


class House(Owner):
    """An `Owner` who runs a Home Assistant in `folder`, restarts it and gives it automations."""

    def __init__(self, folder, gateway, clock, recorder=False):
        super().__init__(None, gateway)
        self.folder = folder
        self.clock = clock
        self.messages = []
        """What the automations have written to the notebook, over all starts."""
        self.refused = []
        """What the automations tried to write while the notebook failed."""
        self.writing_time = 0
        """Seconds that each call of the notebook takes."""
        self.fail(times=0)
        self._recorder = recorder
        self._automations = []
        self._write_configuration()

    def _write_configuration(self):
        """Write `configuration.yaml`, as JSON, which is valid YAML."""
        configuration = {"automation": self._automations}
        if self._recorder:
            configuration["recorder"] = {"commit_interval": 0}
        (self.folder / "configuration.yaml").write_text(json.dumps(configuration))

    def fail(self, times=0, seconds=0, error=HomeAssistantError, only=""):
        """Make the notebook fail for its next `times` calls and the next `seconds`, across restarts too.

        With `only`, just the messages that start with that text fail.
        """
        self._failing_prefix = only
        self._failures_left = times
        self._fails_until = self.clock.now + seconds
        self._error = error

    async def _write(self, call):
        """Handle a call of `notebook.write`."""
        if self.writing_time:
            await asyncio.sleep(self.writing_time)
        is_out_of_order = self._failures_left > 0 or self.clock.now < self._fails_until
        if is_out_of_order and call.data["message"].startswith(self._failing_prefix):
            self._failures_left -= 1
            self.refused.append(call.data["message"])
            raise self._error(OUT_OF_ORDER)
        self.messages.append(call.data["message"])

    def open_notebook(self):
        """Register the action `notebook.write`."""
        self.hass.services.async_register("notebook", "write", self._write)

    def remove_notebook(self):
        """Remove the action `notebook.write` until `open_notebook` or the next start."""
        self.hass.services.async_remove("notebook", "write")

    def stored(self, name):
        """Return the path of one of the entry's files in `.storage`, such as "energy" or "health"."""
        return self.folder / ".storage" / f"{DOMAIN}.{self.entry.entry_id}.{name}"

    async def start(self, boot_time=BOOT_TIME):
        """Start Home Assistant. If it has an entry, `boot_time` seconds pass before automations attach."""
        hass = core.HomeAssistant(str(self.folder))
        self.hass = hass
        hass.config.skip_pip = True
        loader.async_setup(hass)
        configuration = await async_hass_config_yaml(hass)
        hass.config_entries = config_entries.ConfigEntries(hass, configuration)
        assert await bootstrap.async_load_base_functionality(hass)
        hass.config.components.update({"http", "websocket_api", "usb", "modbus"})  # no server is needed
        hass.http = Mock()
        self.open_notebook()
        if self._recorder:
            recorder.async_initialize_recorder(hass)
            with self.clock.standing_still():
                assert await async_setup_component(hass, "recorder", configuration)
        for domain in (*configuration, *hass.config_entries.async_domains()):
            assert await async_setup_component(hass, domain, configuration)
        self.entry = next(iter(hass.config_entries.async_entries(DOMAIN)), None)
        await asyncio.sleep(boot_time if self.entry else 0)
        await hass.async_start()
        await self.record()

    async def record(self):
        """Wait until the recorder, if there is one, has written everything to its database."""
        if self._recorder and self.hass.state is core.CoreState.running:
            with self.clock.standing_still():
                await recorder.get_instance(self.hass).async_recorder_ready.wait()
                await recorder.get_instance(self.hass).async_block_till_done()

    async def stop(self):
        """Stop Home Assistant cleanly."""
        await self.record()
        hass = self.hass
        self.hass = None
        recorder_pause = self.clock.standing_still() if self._recorder else nullcontext()
        with recorder_pause:
            await hass.async_stop(force=True)
        with suppress(AttributeError):  # the next Home Assistant runs on the same loop
            delattr(hass.loop, _SHUTDOWN_RUN_CALLBACK_THREADSAFE)

    async def cut_power(self):
        """Stop Home Assistant, and discard whatever it writes to `.storage` while it stops."""
        storage = self.folder / ".storage"
        copy = self.folder / "at the power cut"
        shutil.copytree(storage, copy)
        await self.stop()
        shutil.rmtree(storage)
        copy.rename(storage)

    async def restart(self, then=None, down=30, up=10):
        """Stop Home Assistant for `down` seconds, start it, and let it run for `up` seconds.

        `then` are the frames that the battery sends from the moment Home Assistant is down.
        """
        await self.stop()
        if then is not None:
            self.gateway.frames = dict(then)
        await asyncio.sleep(down)
        await self.start()
        await asyncio.sleep(up)

    async def automate(self, blueprint, **inputs):
        """Add an automation from a blueprint, or change the one that was made from it."""
        use = {"path": f"{DOMAIN}/{blueprint}.yaml", "input": inputs}
        others = [automation for automation in self._automations if automation["id"] != blueprint]
        self._automations = [*others, {"id": blueprint, "alias": blueprint, "use_blueprint": use}]
        self._write_configuration()
        await self.reload_automations()

    async def reload_automations(self):
        """Reload the automations from the configuration file."""
        await self.hass.services.async_call("automation", "reload", blocking=True)
        await asyncio.sleep(0.1)

    async def on_alarm(self, *addresses):
        """Add the alarm blueprint for these devices. It writes each alarm's message to the notebook."""
        alarms = [self.entity_id("alarm", address) for address in addresses or [None]]
        await self.automate("alarm", alarm=alarms, notify=write_message("{{ message }}"))

    async def on_forced_charge(self, address=None, requested="requested", ended="ended"):
        """Add the forced charge blueprint. It writes one message when a request begins and one when it ends."""
        request = self.entity_id("force_charge_requested", address)
        await self.automate(
            "forced_charge", request=request, requested=write_message(requested), ended=write_message(ended)
        )

    async def on_every_event(self, *addresses):
        """Add an owner's own automation that writes "raised <key>" or "cleared <key>" for each alarm event."""
        trigger = {
            "trigger": "state",
            "entity_id": [self.entity_id("alarm", address) for address in addresses or [None]],
            "not_from": "unavailable",
            "not_to": ["unavailable", "unknown"],
        }
        text = "{{ trigger.to_state.attributes.event_type }} {{ trigger.to_state.attributes.key }}"
        exists = "{{ trigger.from_state is not none and trigger.to_state is not none }}"
        self._automations.append(
            {"id": "events", "triggers": [trigger], "conditions": exists, "actions": write_message(text)}
        )
        self._write_configuration()
        await self.reload_automations()
