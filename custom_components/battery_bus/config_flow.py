"""The config flow, which adds or reconfigures a battery, and the options flow.

A *link* is a kind of connection together with the answers to its form. *Another host* is an inverter or
other device that already talks to the battery. A *slot map* is an optional text in which the owner says
where a Nuvation BMS puts each value on CAN.
"""

import asyncio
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

from .batterybus import BatteryBusError
from .batterybus.buses.bus import Bus, DetectionResult
from .batterybus.buses.kinds import BUS_OF
from .batterybus.protocols import PROTOCOLS
from .batterybus.settings import LISTEN
from .const import CONF_CONNECTION, CONF_NAME, DOMAIN, LOGGER
from .registry import devices
from .runtime import entry_data
from .setup import debug_log, detection, forms, links
from .setup.naming import name_for_new_entry
from .setup.summary import async_describe_detection

UserInput = dict[str, Any] | None


class BatteryBusFlow(ConfigFlow, domain=DOMAIN):
    """Adds a battery, or moves an existing one to another adapter.

    The steps are: `user` (a menu of the kinds of connection), the form of the chosen kind, `battery` (the
    protocol and what may be sent), `detect` (look for the battery) and `confirm` (show what was found).
    If detection fails, the flow returns to the connection form and shows the error there.
    """

    VERSION = 1
    MINOR_VERSION = 2  # entries of minor version 1 store no name; their devices use the protocol's name

    def __init__(self) -> None:
        self._link: dict[str, Any] = {}
        """The kind of connection, and the answers to its form."""
        self._choices: dict[str, Any] = {}
        """The answers to the `battery` form. When reconfiguring, it also has the entry's other options."""
        self._detection_task: asyncio.Task[DetectionResult] | None = None
        """The task that runs detection, or None if none has begun or its result has been taken."""
        self._detected = DetectionResult("", {})
        """What detection has found. Until then it has no protocol and no batteries."""
        self._error: BatteryBusError | None = None
        """The error to show on the next form."""

    @property
    def _bus(self) -> Bus:
        """The library's handler for the chosen kind of connection."""
        return entry_data.bus_of(self._link)

    @staticmethod
    @callback
    def async_get_options_flow(config_entry: ConfigEntry) -> "BatteryBusOptionsFlow":
        """Create the flow that edits an entry's options."""
        return BatteryBusOptionsFlow()

    async def async_step_user(self, user_input: UserInput = None) -> ConfigFlowResult:
        """Ask how the battery is connected. Each item of the menu leads to the step of the same name."""
        return self.async_show_menu(step_id="user", menu_options=list(BUS_OF))

    async def async_step_reconfigure(self, user_input: UserInput = None) -> ConfigFlowResult:
        """Start the usual steps with an existing entry's answers filled in."""
        entry = self._get_reconfigure_entry()
        self._link = entry_data.link_of(entry.data)
        self._choices = {**entry.options, "protocol": entry.data["protocol"]}
        return await self.async_step_user()

    async def async_step_usb(self, discovery_info: UsbServiceInfo) -> ConfigFlowResult:
        """Offer the form for a USB CAN adapter that Home Assistant has discovered, unless it is in use."""
        device = await self._async_stable_path(discovery_info.device)
        self._link = {CONF_CONNECTION: "serial", "device": device}
        await self.async_set_unique_id(device)
        self._abort_if_unique_id_configured()
        if await self._async_is_bus_in_use():
            return self._abort_as_duplicate()
        self.context["title_placeholders"] = {"name": discovery_info.description or device}
        return await self.async_step_serial()

    async def async_step_socketcan(self, user_input: UserInput = None) -> ConfigFlowResult:
        """Ask for a SocketCAN interface."""
        return await self._async_connection_step("socketcan", user_input)

    async def async_step_serial(self, user_input: UserInput = None) -> ConfigFlowResult:
        """Ask for a CAN adapter on a serial port."""
        return await self._async_connection_step("serial", user_input)

    async def async_step_network(self, user_input: UserInput = None) -> ConfigFlowResult:
        """Ask for a CAN gateway on the network."""
        return await self._async_connection_step("network", user_input)

    async def async_step_python_can(self, user_input: UserInput = None) -> ConfigFlowResult:
        """Ask for a CAN adapter that python-can drives."""
        return await self._async_connection_step("python_can", user_input)

    async def async_step_bms_serial(self, user_input: UserInput = None) -> ConfigFlowResult:
        """Ask for the serial port that is wired to the battery's RS-485 or console port."""
        return await self._async_connection_step("bms_serial", user_input)

    async def async_step_bms_tcp(self, user_input: UserInput = None) -> ConfigFlowResult:
        """Ask for the network gateway that is wired to the battery's RS-485 or console port."""
        return await self._async_connection_step("bms_tcp", user_input)

    async def async_step_modbus_tcp(self, user_input: UserInput = None) -> ConfigFlowResult:
        """Ask for a SunSpec Modbus device on the network."""
        return await self._async_connection_step("modbus_tcp", user_input)

    async def async_step_modbus_serial(self, user_input: UserInput = None) -> ConfigFlowResult:
        """Ask for a SunSpec Modbus device on a serial port."""
        return await self._async_connection_step("modbus_serial", user_input)

    async def _async_connection_step(self, kind: str, user_input: UserInput) -> ConfigFlowResult:
        """Show the form of one kind of connection, or check its answers and go on to the `battery` step."""
        if user_input is None:
            return await self._async_show_connection_form(kind)

        self._error = None
        self._link = {CONF_CONNECTION: kind, **forms.flatten(user_input)}
        if device := self._link.get("device"):
            self._link["device"] = await self._async_stable_path(device)
        try:
            self._link = self._bus.complete(self._link)
            # Identifying a gateway may connect to it, which could disturb an entry that uses it.
            if not await self._async_is_bus_in_use():
                self._link = await links.async_identify_gateway(self._link, self._entries())
        except BatteryBusError as error:
            debug_log.step_failed("the connection check", error)
            self._error = error
            return await self._async_show_connection_form(kind)
        # Check again, because identifying a gateway may have filled in the port.
        if await self._async_is_bus_in_use():
            return self._abort_as_duplicate()
        return await self.async_step_battery()

    async def _async_show_connection_form(self, kind: str) -> ConfigFlowResult:
        """Show the form of one kind of connection, with any earlier answers to it filled in."""
        fields = await self.hass.async_add_executor_job(forms.connection_fields, kind)
        schema = vol.Schema(fields)
        if self._link.get(CONF_CONNECTION) == kind:
            schema = self.add_suggested_values_to_schema(schema, forms.connection_suggestions(self._link))
        return self._show_form(kind, schema)

    async def async_step_battery(self, user_input: UserInput = None) -> ConfigFlowResult:
        """Ask for the protocol and for what may be sent. Start detection once the answers are valid."""
        if user_input is None:
            return self._show_battery_form()

        if forms.ADVANCED in user_input:
            # The input lacks the slot map if the owner has emptied it. The merge would keep the earlier one.
            self._choices.pop("slot_map", None)
        self._choices |= forms.flatten(user_input)
        try:
            entry_data.settings_of(self._choices)  # called only to validate
        except BatteryBusError as error:
            debug_log.step_failed("the check of the choices", error)
            self._error = error
            return self._show_battery_form()
        self._error = None
        return await self.async_step_detect()

    def _show_battery_form(self) -> ConfigFlowResult:
        fields = forms.battery_fields(self._choices, self._bus)
        return self._show_form("battery", vol.Schema(fields))

    async def async_step_detect(self, user_input: UserInput = None) -> ConfigFlowResult:
        """Run detection behind a progress screen. Home Assistant calls this again when the task ends."""
        if self._detection_task is None:
            debug_log.detection_started(self._link, self._choices)
            self._detection_task = self.hass.async_create_task(self._async_detect(), eager_start=False)
        task = self._detection_task
        if not task.done():
            return self.async_show_progress(
                step_id="detect", progress_action=self._bus.progress, progress_task=task
            )

        self._detection_task = None
        try:
            self._detected = task.result()
        except BatteryBusError as error:
            debug_log.step_failed("detection", error)
            self._error = error
            return self.async_show_progress_done(next_step_id=self._link[CONF_CONNECTION])
        return self.async_show_progress_done(next_step_id="confirm")

    async def _async_detect(self) -> DetectionResult:
        """Find the battery on the chosen link, or raise BatteryBusError.

        Detection never feeds a battery's watchdog, which could trip when detection ends and feeding stops.
        """
        settings = entry_data.settings_of(self._choices | {"feed_watchdog": False})
        if self.source == SOURCE_RECONFIGURE:
            entry = self._get_reconfigure_entry()
            return await detection.async_detect_for_existing_entry(self.hass, entry, self._link, settings)
        return await detection.async_detect(self.hass, self._link, settings)

    async def async_step_confirm(self, user_input: UserInput = None) -> ConfigFlowResult:
        """Show what detection found. When the owner confirms, create or update the entry."""
        if user_input is None:
            texts = await async_describe_detection(self.hass, self._detected, self._link, self._choices)
            return self.async_show_form(step_id="confirm", description_placeholders=texts, last_step=True)

        # Another flow may have added the same bus while this form was open.
        if await self._async_is_bus_in_use():
            return self._abort_as_duplicate()
        data = self._data_to_store()
        options = self._options_to_store()
        # Only a serial CAN adapter needs a unique ID, because USB discovery can find it again.
        # `_async_is_bus_in_use` prevents duplicates for every kind of connection.
        is_serial_can_adapter = "adapter" in data
        unique_id = self._link["device"] if is_serial_can_adapter else None
        await self.async_set_unique_id(unique_id, raise_on_progress=False)
        if self.source == SOURCE_RECONFIGURE:
            return self._update_existing_entry(data, options)
        return self._create_new_entry(data, options)

    def _data_to_store(self) -> dict[str, Any]:
        """Return the entry's data: the link, with the protocol and the speed that detection found."""
        detected = self._detected
        data = self._link | {"protocol": detected.protocol}
        if detected.bitrate:
            data["bitrate"] = detected.bitrate
        # Only a serial port has a speed that we set. A network gateway has its own setting.
        if detected.baudrate and "device" in self._link:
            data["baudrate"] = detected.baudrate
        return data

    def _options_to_store(self) -> dict[str, Any]:
        """Return the entry's options. If another host is on the bus, the mode is always `listen`."""
        options = {key: value for key, value in self._choices.items() if key != "protocol"}
        if self._detected.other_host:
            options["mode"] = LISTEN
        return options

    def _update_existing_entry(self, data: dict[str, Any], options: dict[str, Any]) -> ConfigFlowResult:
        """End a reconfiguration: store the new data and options, keep the battery's name, and reload."""
        entry = self._get_reconfigure_entry()
        if CONF_NAME in entry.data:
            data[CONF_NAME] = entry.data[CONF_NAME]
        config_entries = self.hass.config_entries
        config_entries.async_update_entry(entry, unique_id=self.unique_id, data=data, options=options)
        config_entries.async_schedule_reload(entry.entry_id)
        return self.async_abort(reason="reconfigure_successful")

    def _create_new_entry(self, data: dict[str, Any], options: dict[str, Any]) -> ConfigFlowResult:
        """Create the entry. Its name is stored only if it differs from the protocol's name."""
        name = name_for_new_entry(self._detected, self._entries())
        if name != PROTOCOLS[self._detected.protocol].name:
            data[CONF_NAME] = name
        return self.async_create_entry(title=name, data=data, options=options)

    def _show_form(self, step_id: str, schema: vol.Schema) -> ConfigFlowResult:
        """Show a form with the current error, if there is one.

        The error is not cleared here, because the end of a progress step may ask for the form twice.
        """
        errors = None
        details = None
        if self._error:
            errors = {"base": self._error.code}
            details = self._error.details
        return self.async_show_form(
            step_id=step_id,
            data_schema=schema,
            errors=errors,
            description_placeholders=details,
            last_step=False,
        )

    def _abort_as_duplicate(self) -> ConfigFlowResult:
        LOGGER.debug("Set-up: stopping, because another entry already uses this bus")
        return self.async_abort(reason="already_configured")

    def _entries(self) -> list[ConfigEntry]:
        """Return this integration's entries, without the discoveries that the owner has ignored."""
        return self._async_current_entries(include_ignore=False)

    async def _async_is_bus_in_use(self) -> bool:
        """Return whether an entry uses the chosen bus. The entry being reconfigured does not count."""
        own_entry_id = self.context.get("entry_id")
        others = [entry.data for entry in self._entries() if entry.entry_id != own_entry_id]
        return await links.async_is_same_bus_as_any(self.hass, self._link, others)

    async def _async_stable_path(self, device: str) -> str:
        """Return a serial port's `by-id` path if it has one, because `ttyUSB` numbers can change."""
        return await self.hass.async_add_executor_job(usb.get_serial_by_id, device)


class BatteryBusOptionsFlow(OptionsFlow):
    """Edits an entry's options, such as how often values are published and what may be sent."""

    async def async_step_init(self, user_input: UserInput = None) -> ConfigFlowResult:
        """Show the options form, or validate and store its answers."""
        entry = self.config_entry
        if user_input is None:
            return self._show_form(dict(entry.options), errors={}, details={})

        # The input lacks the slot map if the owner has emptied it. Without "", the stored one would stay.
        options = {**entry.options, "slot_map": "", **user_input}
        try:
            entry_data.check_options(entry.data, options)
        except BatteryBusError as error:
            debug_log.step_failed("the check of the options", error)
            return self._show_form(options, errors={"base": error.code}, details=error.details)
        LOGGER.debug("The options of %s are now %s", entry.title, options)
        if entry.state is not ConfigEntryState.LOADED:
            # Only a loaded entry listens for new options, so this one has to be reloaded.
            self.hass.config_entries.async_update_entry(entry, options=options)
            self.hass.config_entries.async_schedule_reload(entry.entry_id)
        return self.async_create_entry(data=options)

    def _show_form(
        self, options: dict[str, Any], errors: dict[str, str], details: dict[str, str]
    ) -> ConfigFlowResult:
        """Show the form with `options` filled in. `details` fills the placeholders of the error's text."""
        entry = self.config_entry
        protocol = PROTOCOLS[entry.data["protocol"]]
        devices_with_current = devices.names_with(self.hass, entry, "current")
        fields = forms.option_fields(options, entry_data.bus_of(entry.data), protocol, devices_with_current)
        return self.async_show_form(
            step_id="init", data_schema=vol.Schema(fields), errors=errors, description_placeholders=details
        )
