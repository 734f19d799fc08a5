"""The event platform: one entity for each battery, which fires when a flag is raised or cleared.

A *flag* is a warning, protection or fault that the battery reports. Its key starts with its level, as in
`protection_over_voltage`.
"""

from homeassistant.components.event import EventEntity
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from .const import ALARM_EVENT, EVENT_ALARM
from .coordinator import BatteryBusEntry
from .entity import BatteryBusEntity, async_add_as_seen
from .runtime.texts import flag_name

PARALLEL_UPDATES = 0


async def async_setup_entry(
    hass: HomeAssistant, entry: BatteryBusEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add an alarm event for each battery that reports flags."""
    await async_add_as_seen(entry, async_add_entities, AlarmEvent, lambda key: key == ALARM_EVENT)


class AlarmEvent(BatteryBusEntity, EventEntity):
    """Fires once for each flag of its battery that is raised or cleared."""

    _attr_event_types = ["raised", "cleared"]  # noqa: RUF012

    @property
    def available(self) -> bool:
        """Always True. On becoming available again, the entity would seem to repeat its last event."""
        return True

    async def async_added_to_hass(self) -> None:
        """Fire the changes from before this entity existed, just after its first state is written."""
        await super().async_added_to_hass()
        scheduled = self.hass.loop.call_soon(self._handle_coordinator_update)
        self.async_on_remove(scheduled.cancel)

    @callback
    def _handle_coordinator_update(self) -> None:
        """Fire an event for each flag that was raised or cleared and has not been announced yet."""
        for key, is_raised in self.coordinator.announcer.take(self.address, self._shown.active_flags):
            self._fire("raised" if is_raised else "cleared", key)

    def _fire(self, event_type: str, key: str) -> None:
        """Fire one event from this entity, and the same on Home Assistant's bus for the logbook."""
        details = {"key": key, "level": key.partition("_")[0], "name": flag_name(self.hass, key) or key}
        self._trigger_event(event_type, details)
        self.async_write_ha_state()
        device_id = self.device_entry.id if self.device_entry else None
        self.hass.bus.async_fire(
            EVENT_ALARM,
            {"entity_id": self.entity_id, "device_id": device_id, "event_type": event_type, **details},
        )
