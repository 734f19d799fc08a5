"""Set-up: the connection, then the protocol and mode, then what was really found."""

import asyncio
from dataclasses import replace
from functools import partial
from typing import Any

import voluptuous as vol
from homeassistant.components import usb
from homeassistant.config_entries import (
    SOURCE_RECONFIGURE,
    ConfigEntry,
    ConfigEntryState,
    ConfigFlow,
    ConfigFlowResult,
    OptionsFlow,
)
from homeassistant.core import callback
from homeassistant.helpers.service_info.usb import UsbServiceInfo
from homeassistant.helpers.translation import async_get_translations

from .batterybus import BatteryBusError
from .batterybus.buses.bus import Bus, DetectionResult
from .batterybus.buses.kinds import BUS_OF
from .batterybus.protocols import PROTOCOLS
from .batterybus.settings import AUTO, LISTEN, POLL
from .batterybus.tables.topology import Topology
from .batterybus.transports.link import DEFAULT_BITRATE
from .batterybus.vocabulary import MAIN
from .const import CONF_CONNECTION, CONF_NAME, DOMAIN
from .registry import devices
from .runtime import entry_data, running
from .runtime.sharing import ModbusSharing
from .setup import forms
from .setup.naming import name_for_new_entry

Input = dict[str, Any] | None


class BatteryBusFlow(ConfigFlow, domain=DOMAIN):
    """Adds a battery, or moves one to another adapter."""

    VERSION = 1
    MINOR_VERSION = 2  # 1 has no name, and its devices go by the protocol's

    def __init__(self) -> None:
        self._link: dict[str, Any] = {}
        self._choices: dict[str, Any] = {}
        self._detecting: asyncio.Task[DetectionResult] | None = None
        self._error: BatteryBusError | None = None
        self._finding = DetectionResult("", {})

    @property
    def _bus(self) -> Bus:
        return entry_data.bus_of(self._link)

    @staticmethod
    @callback
    def async_get_options_flow(config_entry: ConfigEntry) -> "BatteryBusOptionsFlow":
        return BatteryBusOptionsFlow()

    async def async_step_user(self, user_input: Input = None) -> ConfigFlowResult:
        return self.async_show_menu(step_id="user", menu_options=list(BUS_OF))

    async def async_step_reconfigure(self, user_input: Input = None) -> ConfigFlowResult:
        entry = self._get_reconfigure_entry()
        self._link = entry_data.link_of(entry.data)
        self._choices = {**entry.options, "protocol": entry.data["protocol"]}
        return await self.async_step_user()

    async def async_step_usb(self, discovery_info: UsbServiceInfo) -> ConfigFlowResult:
        device = await self.hass.async_add_executor_job(usb.get_serial_by_id, discovery_info.device)
        self._link = {CONF_CONNECTION: "serial", "device": device}
        await self.async_set_unique_id(device)
        self._abort_if_unique_id_configured()
        if await self._is_taken():
            return self.async_abort(reason="already_configured")
        self.context["title_placeholders"] = {"name": discovery_info.description or device}
        return await self.async_step_serial()

    async def async_step_socketcan(self, user_input: Input = None) -> ConfigFlowResult:
        return await self._connection_step("socketcan", user_input)

    async def async_step_serial(self, user_input: Input = None) -> ConfigFlowResult:
        return await self._connection_step("serial", user_input)

    async def async_step_network(self, user_input: Input = None) -> ConfigFlowResult:
        return await self._connection_step("network", user_input)

    async def async_step_python_can(self, user_input: Input = None) -> ConfigFlowResult:
        return await self._connection_step("python_can", user_input)

    async def async_step_bms_serial(self, user_input: Input = None) -> ConfigFlowResult:
        return await self._connection_step("bms_serial", user_input)

    async def async_step_bms_tcp(self, user_input: Input = None) -> ConfigFlowResult:
        return await self._connection_step("bms_tcp", user_input)

    async def async_step_modbus_tcp(self, user_input: Input = None) -> ConfigFlowResult:
        return await self._connection_step("modbus_tcp", user_input)

    async def async_step_modbus_serial(self, user_input: Input = None) -> ConfigFlowResult:
        return await self._connection_step("modbus_serial", user_input)

    async def _connection_step(self, kind: str, user_input: Input) -> ConfigFlowResult:
        if user_input is None:
            schema = vol.Schema(await self.hass.async_add_executor_job(forms.connection_fields, kind))
            if self._link.get(CONF_CONNECTION) == kind:
                typed = {key: value for key, value in self._link.items() if value} | {
                    "bitrate": str(self._link.get("bitrate", DEFAULT_BITRATE)),
                    forms.ADVANCED: self._link,
                }
                schema = self.add_suggested_values_to_schema(schema, typed)
            return self._form(kind, schema)
        self._link, self._error = {CONF_CONNECTION: kind, **forms.flatten(user_input)}, None
        if device := self._link.get("device"):
            self._link["device"] = await self.hass.async_add_executor_job(usb.get_serial_by_id, device)
        try:
            self._link = self._bus.complete(self._link)
            if not await self._is_taken():
                self._link = await self._identify()
        except BatteryBusError as error:
            self._error = error
            return await self._connection_step(kind, None)
        if await self._is_taken():
            return self.async_abort(reason="already_configured")
        return await self.async_step_battery()

    async def _identify(self) -> dict[str, Any]:
        """A gateway may take only one client, so one that an entry is using is not tried again."""
        left_open = [key for key in ("port", "gateway") if self._link.get(key) in (AUTO, 0)]
        for entry in self._async_current_entries(include_ignore=False):
            link = self._link | {key: entry.data.get(key) for key in left_open}
            if all(
                link.get(key) == entry.data.get(key) for key in (CONF_CONNECTION, "host", "port", "gateway")
            ):
                return link
        return await self._bus.identify(self._link)

    def _form(self, step_id: str, schema: vol.Schema) -> ConfigFlowResult:
        error = self._error  # it stays, for the end of a progress step may ask for the form twice
        return self.async_show_form(
            step_id=step_id,
            data_schema=schema,
            errors={"base": error.code} if error else None,
            description_placeholders=error.details if error else None,
            last_step=False,
        )

    async def _is_taken(self) -> bool:
        others = [
            entry.data
            for entry in self._async_current_entries(include_ignore=False)
            if entry.entry_id != self.context.get("entry_id")
        ]
        return await self._shares_bus_with(*others)

    async def _shares_bus_with(self, *others: entry_data.Stored) -> bool:
        def identity(data: entry_data.Stored) -> str:
            return entry_data.bus_of(data).identity(data)

        return await self.hass.async_add_executor_job(lambda: identity(self._link) in map(identity, others))

    async def async_step_battery(self, user_input: Input = None) -> ConfigFlowResult:
        if user_input is not None:
            if forms.ADVANCED in user_input:
                self._choices.pop("slot_map", None)
            self._choices |= forms.flatten(user_input)
            try:
                entry_data.settings_of(self._choices)
            except BatteryBusError as error:
                self._error = error
            else:
                self._error = None
                return await self.async_step_detect()
        return self._form("battery", vol.Schema(forms.battery_fields(self._choices, self._bus)))

    async def async_step_detect(self, user_input: Input = None) -> ConfigFlowResult:
        if self._detecting is None:
            self._detecting = self.hass.async_create_task(self._detect(), eager_start=False)
        if not self._detecting.done():
            return self.async_show_progress(
                step_id="detect", progress_action=self._bus.progress, progress_task=self._detecting
            )
        detecting, self._detecting = self._detecting, None
        try:
            self._finding = detecting.result()
        except BatteryBusError as error:
            self._error = error
            return self.async_show_progress_done(next_step_id=self._link[CONF_CONNECTION])
        return self.async_show_progress_done(next_step_id="confirm")

    async def _detect(self) -> DetectionResult:
        settings = entry_data.settings_of(self._choices | {"feed_watchdog": False})
        detect = partial(self._bus.detect, self._link, settings, ModbusSharing(self.hass))
        if self.source != SOURCE_RECONFIGURE:
            return await detect()
        entry = self._get_reconfigure_entry()
        if entry.state is ConfigEntryState.LOADED and entry.runtime_data.monitor.is_depended_on:
            if self._link == entry_data.link_of(entry.data):
                return await self._bus.overhear(entry.runtime_data.monitor, settings)
            if not await self._shares_bus_with(entry.data):
                # A host that is heard through the other adapter may be ourselves. The entry will check again.
                return replace(await detect(), other_host=False)
        await self.hass.config_entries.async_unload(entry.entry_id)  # it may hold the port
        await running.async_stop(self.hass, entry)
        try:
            return await detect()
        finally:
            self.hass.config_entries.async_schedule_reload(entry.entry_id)

    async def async_step_confirm(self, user_input: Input = None) -> ConfigFlowResult:
        finding = self._finding
        if user_input is None:
            return self.async_show_form(
                step_id="confirm", description_placeholders=await self._describe(finding), last_step=True
            )
        if await self._is_taken():
            return self.async_abort(reason="already_configured")
        data = (
            self._link
            | {"protocol": finding.protocol}
            | ({"bitrate": finding.bitrate} if finding.bitrate else {})
            | ({"baudrate": finding.baudrate} if finding.baudrate and "device" in self._link else {})
        )
        options = {key: value for key, value in self._choices.items() if key != "protocol"}
        if finding.other_host:
            options["mode"] = LISTEN
        # Only what discovery can find needs a unique ID. `_is_taken` guards every kind of link.
        await self.async_set_unique_id(
            self._link["device"] if "adapter" in data else None, raise_on_progress=False
        )
        if self.source == SOURCE_RECONFIGURE:
            entry = self._get_reconfigure_entry()
            data |= {key: entry.data[key] for key in entry.data.keys() & {CONF_NAME}}
            self.hass.config_entries.async_update_entry(
                entry, unique_id=self.unique_id, data=data, options=options
            )
            self.hass.config_entries.async_schedule_reload(entry.entry_id)
            return self.async_abort(reason="reconfigure_successful")
        name = name_for_new_entry(finding, self._async_current_entries(include_ignore=False))
        if name != PROTOCOLS[finding.protocol].name:
            data[CONF_NAME] = name
        return self.async_create_entry(title=name, data=data, options=options)

    async def _describe(self, finding: DetectionResult) -> dict[str, str]:
        words = await async_get_translations(self.hass, self.hass.config.language, "common", [DOMAIN])

        def say(key: str, **numbers: object) -> str:
            return words[f"component.{DOMAIN}.common.{key}"].format(**numbers)

        protocol = PROTOCOLS[finding.protocol]
        values = finding.batteries.get(MAIN) or next(iter(finding.batteries.values()))
        count = len(finding.batteries) - (protocol.topology is Topology.SYSTEM)
        parts = [protocol.name]
        if count > 1:
            parts.append(say(f"{protocol.noun}_count", count=count))
        if (modules := values.get("module_count")) is not None:
            parts.append(say("one_module" if modules == 1 else "module_count", count=modules))
        formats = {"voltage": "{:.1f} V", "state_of_charge": "{:.0f} %"}
        parts += [form.format(values[key]) for key, form in formats.items() if key in values]

        asks = self._choices.get("mode") == POLL and protocol.topology is Topology.PACKS
        polls = self._choices.get("mode") == POLL and protocol.is_polled
        notes = {
            "other_master": asks and finding.other_host,
            "asks": asks and not finding.other_host,
            "other_host": polls and finding.other_host,
            "polls": polls and not finding.other_host,
            "silent": finding.silent,
            "acknowledges": finding.silent is False and not polls,
            "other_bitrate": finding.bitrate != self._link.get("bitrate"),
        }
        rate = (finding.bitrate or 0) // 1000
        return {
            "summary": ", ".join(parts),
            "notes": " ".join(say(key, rate=rate) for key, applies in notes.items() if applies),
        }


class BatteryBusOptionsFlow(OptionsFlow):
    """How often to publish, and what may be sent."""

    async def async_step_init(self, user_input: Input = None) -> ConfigFlowResult:
        entry, errors, details = self.config_entry, {}, {}
        protocol = PROTOCOLS[entry.data["protocol"]]
        options = dict(entry.options)
        if user_input is not None:
            options = {**options, "slot_map": "", **user_input}
            try:
                entry_data.check_options(entry.data, options)
            except BatteryBusError as error:
                errors, details = {"base": error.code}, error.details
            else:
                if entry.state is not ConfigEntryState.LOADED:  # then nothing listens for new options
                    self.hass.config_entries.async_update_entry(entry, options=options)
                    self.hass.config_entries.async_schedule_reload(entry.entry_id)
                return self.async_create_entry(data=options)
        with_current = devices.names_with(self.hass, entry, "current")
        schema = vol.Schema(
            forms.option_fields(options, entry_data.bus_of(entry.data), protocol, with_current)
        )
        return self.async_show_form(
            step_id="init", data_schema=schema, errors=errors, description_placeholders=details
        )
