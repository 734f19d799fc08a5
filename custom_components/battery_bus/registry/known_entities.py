"""The entities that an entry has: those in the registry, and each further one once its value is seen."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import CALLBACK_TYPE, HomeAssistant, callback
from homeassistant.helpers import entity_registry as er

from ..batterybus.analysis.health import record as health
from ..batterybus.buses.error_guard import ErrorGuard
from ..batterybus.state import derived, system
from ..batterybus.tables.protocol import Protocol
from ..batterybus.vocabulary import split_number
from ..const import ALARM_EVENT, DOMAIN, ENERGY_KEYS, LOGGER
from . import devices


class KnownEntities:
    """Each entity hears only of its own key, since most updates change few of them."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        self.keys: dict[str, dict[str, None]] = {}
        """By address, in the order in which they were seen."""
        self.on_new: list[Callable[[str, str], None]] = []
        self._hass, self._entry = hass, entry
        self._listeners = defaultdict[tuple[str, str], list[CALLBACK_TYPE]](list)
        self._error_guard = ErrorGuard(LOGGER, entry.title)
        for address, key in devices.registered_entities(hass, entry):
            self.keys.setdefault(address, {})[key] = None

    @callback
    def remove_impossible(self, protocol: Protocol, *, commands: bool) -> None:
        """Remove what this protocol can never give, and the buttons while commands are off."""
        possible = {
            *derived.KEYS,
            *system.KEYS,
            *health.KEYS,
            *ENERGY_KEYS,
            "connected",
            "inverter_connected",
            ALARM_EVENT,
        }
        possible.update(split_number(key)[0] for key in protocol.keys)
        possible.update(protocol.command_keys if commands else ())
        for (address, key), entity_id in devices.registered_entities(self._hass, self._entry).items():
            if split_number(key)[0] not in possible:
                self.keys.get(address, {}).pop(key, None)
                er.async_get(self._hass).async_remove(entity_id)

    def has(self, address: str, key: str) -> bool:
        return key in self.keys.get(address, ())

    def is_disabled(self, platform: str, address: str, key: str) -> bool:
        registry = er.async_get(self._hass)
        entity_id = registry.async_get_entity_id(
            platform, DOMAIN, devices.unique_id(self._entry, address, key)
        )
        return entity_id is not None and registry.entities[entity_id].disabled

    @callback
    def add(self, address: str, keys: Iterable[str]) -> None:
        known = self.keys.setdefault(address, {})
        for key in keys:
            if key not in known:
                known[key] = None
                for announce in self.on_new:
                    announce(address, key)

    @callback
    def listen(self, address: str, key: str, listener: CALLBACK_TYPE) -> CALLBACK_TYPE:
        listeners = self._listeners[address, key]
        listeners.append(listener)
        return partial(listeners.remove, listener)

    @callback
    def notify(self, address: str, keys: Iterable[str]) -> None:
        for key in keys:
            for listener in self._listeners.get((address, key), ()):
                with self._error_guard:
                    listener()
