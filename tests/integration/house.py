"""A Home Assistant that really stops and starts, on real storage, in simulated time."""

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


def say(text):
    return [{"action": "notebook.write", "data": {"message": text}}]


def is_failed_action(record):
    """Whether Home Assistant logged this about a notebook that was made to fail, or about a missing action."""
    said = f"{record.getMessage()} {record.exc_info and record.exc_info[1]}"
    return OUT_OF_ORDER in said or "Service not found" in said


class House(Owner):
    """`told` collects what the automations have done, over all starts."""

    def __init__(self, folder, gateway, clock, recorder=False):
        super().__init__(None, gateway)
        self.folder = folder
        self.clock = clock
        self.messages = []
        self.refused = []
        """What the automations tried to write while the notebook failed."""
        self.writing_time = 0
        self.fail(times=0)
        self._recorder = recorder
        self._automations = []
        self._write_configuration()

    def _write_configuration(self):
        configuration = {"automation": self._automations}
        if self._recorder:
            configuration["recorder"] = {"commit_interval": 0}
        (self.folder / "configuration.yaml").write_text(json.dumps(configuration))

    def fail(self, times=0, seconds=0, error=HomeAssistantError, only=""):
        """Make the notebook fail for its next `times` calls and the next `seconds`, across restarts too.

        `only` is how the messages that fail begin.
        """
        self._failing_messages = only
        self._failures_left = times
        self._fails_until = self.clock.now + seconds
        self._error = error

    async def _write(self, call):
        if self.writing_time:
            await asyncio.sleep(self.writing_time)
        is_out_of_order = self._failures_left > 0 or self.clock.now < self._fails_until
        if is_out_of_order and call.data["message"].startswith(self._failing_messages):
            self._failures_left -= 1
            self.refused.append(call.data["message"])
            raise self._error(OUT_OF_ORDER)
        self.messages.append(call.data["message"])

    def open_notebook(self):
        self.hass.services.async_register("notebook", "write", self._write)

    def remove_notebook(self):
        """The action does not exist until `open_notebook` or the next start."""
        self.hass.services.async_remove("notebook", "write")

    def stored(self, name):
        return self.folder / ".storage" / f"{DOMAIN}.{self.entry.entry_id}.{name}"

    async def start(self, boot_time=BOOT_TIME):
        hass = self.hass = core.HomeAssistant(str(self.folder))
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
        if self._recorder and self.hass.state is core.CoreState.running:
            with self.clock.standing_still():
                await recorder.get_instance(self.hass).async_recorder_ready.wait()
                await recorder.get_instance(self.hass).async_block_till_done()

    async def stop(self):
        await self.record()
        hass, self.hass = self.hass, None
        with self.clock.standing_still() if self._recorder else nullcontext():
            await hass.async_stop(force=True)
        with suppress(AttributeError):  # the next one runs on the same loop
            delattr(hass.loop, _SHUTDOWN_RUN_CALLBACK_THREADSAFE)

    async def cut_power(self):
        """Nothing that a stop would write reaches the disk."""
        storage, copy = self.folder / ".storage", self.folder / "at the power cut"
        shutil.copytree(storage, copy)
        await self.stop()
        shutil.rmtree(storage)
        copy.rename(storage)

    async def restart(self, then=None, down=30, up=10):
        """`then` are the frames that the battery sends from the moment Home Assistant is down."""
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
        await self.hass.services.async_call("automation", "reload", blocking=True)
        await asyncio.sleep(0.1)

    async def on_alarm(self, *addresses):
        alarms = [self.entity_id("alarm", address) for address in addresses or [None]]
        await self.automate("alarm", alarm=alarms, notify=say("{{ message }}"))

    async def on_forced_charge(self, address=None, requested="requested", ended="ended"):
        request = self.entity_id("force_charge_requested", address)
        await self.automate("forced_charge", request=request, requested=say(requested), ended=say(ended))

    async def on_every_event(self, *addresses):
        """An owner's own automation, which hears of the end of an alarm too."""
        trigger = {
            "trigger": "state",
            "entity_id": [self.entity_id("alarm", address) for address in addresses or [None]],
            "not_from": "unavailable",
            "not_to": ["unavailable", "unknown"],
        }
        text = "{{ trigger.to_state.attributes.event_type }} {{ trigger.to_state.attributes.key }}"
        exists = "{{ trigger.from_state is not none and trigger.to_state is not none }}"
        self._automations.append(
            {"id": "events", "triggers": [trigger], "conditions": exists, "actions": say(text)}
        )
        self._write_configuration()
        await self.reload_automations()
