"""Hands each raised or cleared flag to the alarm event, once, and only while automations are attached."""

from collections.abc import Mapping

from homeassistant.const import Platform
from homeassistant.core import CoreState, HomeAssistant, callback

from ..batterybus.buses.monitor import Monitor
from ..batterybus.state.alarms import Change
from ..batterybus.state.throttle import Throttle
from ..const import ALARM_EVENT, BANK
from ..registry.known_entities import KnownEntities
from ..storage.memory import Memory


class Announcer:
    """Until a change is taken it waits in its battery's alarms, and is stored with them."""

    def __init__(
        self,
        hass: HomeAssistant,
        monitor: Monitor,
        memory: Memory,
        entities: KnownEntities,
        shown: Mapping[str, Throttle],
    ) -> None:
        self._hass, self._monitor, self._memory, self._entities, self._shown = (
            hass,
            monitor,
            memory,
            entities,
            shown,
        )

    @callback
    def offer(self, address: str) -> None:
        """Let the event entity know if there is something to take."""
        if address == BANK or not self._monitor.batteries[address].alarms.pending:
            return
        if self._entities.is_disabled(Platform.EVENT, address, ALARM_EVENT):
            self.take(address)  # or they would be told, long out of date, once it is enabled
        self._entities.notify(address, [ALARM_EVENT])

    @callback
    def take(self, address: str) -> list[Change]:
        if self._hass.state is not CoreState.running or address not in self._shown:
            return []
        if changes := self._monitor.batteries[address].alarms.take_pending(self._shown[address].active_flags):
            self._memory.keep(self._monitor)
        return changes
