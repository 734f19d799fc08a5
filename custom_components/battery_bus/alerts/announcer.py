"""Hands each raised or cleared flag to the alarm event entity, once, and only while automations listen.

A *flag* is a warning, protection or fault of a battery. A *change* is its raising or clearing, and is
*pending* until it has been handed over. `shown_flags` are the flags that the device's entities show as on.
A flag that keeps going on and off stays among them for a while after the battery has cleared it.
"""

from collections.abc import Container

from homeassistant.const import Platform
from homeassistant.core import CoreState, HomeAssistant, callback

from ..batterybus.buses.monitor import Monitor
from ..batterybus.state.alarms import Change
from ..batterybus.state.devices import Device
from ..const import ALARM_EVENT
from ..registry.known_entities import KnownEntities
from ..storage.memory import Memory


class Announcer:
    """Wakes the event entity when changes are pending, and hands them over when the entity asks.

    Until then a change waits in its battery's alarms, and is stored with them.
    """

    def __init__(
        self, hass: HomeAssistant, monitor: Monitor, memory: Memory, entities: KnownEntities
    ) -> None:
        self._hass = hass
        self._monitor = monitor
        self._memory = memory
        self._entities = entities

    @callback
    def offer(self, device: Device, shown_flags: Container[str]) -> None:
        """Notify a device's event entity if any change is pending."""
        battery = device.battery
        if battery is None or not battery.alarms.pending:
            return
        if self._entities.is_disabled(Platform.EVENT, device.address, ALARM_EVENT):
            # Discard the changes, or they would be announced long out of date once the entity is enabled.
            self.take(device.address, shown_flags)
        self._entities.notify(device.address, [ALARM_EVENT])

    @callback
    def take(self, address: str, shown_flags: Container[str]) -> list[Change]:
        """Remove and return a battery's pending changes, except the clearing of a flag in `shown_flags`.

        Nothing is returned until Home Assistant has started, because automations attach only then.
        """
        battery = self._monitor.batteries.get(address)
        if battery is None or self._hass.state is not CoreState.running:
            return []
        changes = battery.alarms.take_pending(shown_flags)
        if changes:
            self._memory.keep(self._monitor)  # save, so that a restart does not announce these changes again
        return changes
