"""An event for each flag that is raised or cleared."""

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
    await async_add_as_seen(entry, async_add_entities, AlarmEvent, ALARM_EVENT.__eq__)


class AlarmEvent(BatteryBusEntity, EventEntity):
    """Always available: coming back from unavailable would look like its last event all over again."""

    _attr_event_types = ["raised", "cleared"]  # noqa: RUF012

    @property
    def available(self) -> bool:
        return True

    async def async_added_to_hass(self) -> None:
        await super().async_added_to_hass()
        # Events from before this entity existed follow its first state.
        self.async_on_remove(self.hass.loop.call_soon(self._handle_coordinator_update).cancel)

    @callback
    def _handle_coordinator_update(self) -> None:
        for key, raised in self.coordinator.announcer.take(self.address):
            name = flag_name(self.hass, key) or key
            details = {"key": key, "level": key.partition("_")[0], "name": name}
            kind = "raised" if raised else "cleared"
            self._trigger_event(kind, details)
            self.async_write_ha_state()
            place = {"entity_id": self.entity_id, "device_id": self.device_entry and self.device_entry.id}
            self.hass.bus.async_fire(EVENT_ALARM, {**place, "event_type": kind, **details})
