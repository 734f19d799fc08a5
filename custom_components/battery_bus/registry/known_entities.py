"""Lists an entry's entities: those in the registry, and each further one once its value is seen.

An entity is identified by the *address* of its device and by a *key*, such as `voltage`.
"""

from collections.abc import Iterable
from typing import Final

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import CALLBACK_TYPE, HomeAssistant, callback
from homeassistant.helpers import entity_registry as er

from ..batterybus.analysis.health import record as health
from ..batterybus.buses.error_guard import ErrorGuard
from ..batterybus.state import derived, system
from ..batterybus.state.listeners import Listeners
from ..batterybus.tables.protocol import Protocol
from ..batterybus.vocabulary import split_number
from ..const import ALARM_EVENT, DOMAIN, ENERGY_KEYS, LOGGER
from . import devices

# The keys that the integration works out itself, whatever the protocol.
_KEYS_OF_ANY_PROTOCOL: Final = frozenset(
    {*derived.KEYS, *system.KEYS, *health.KEYS, *ENERGY_KEYS, "connected", "inverter_connected", ALARM_EVENT}
)


class KnownEntities:
    """Knows which keys of which devices have an entity, and notifies those entities.

    An entity listens only for its own key, since most updates change few of them.
    """

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        self._hass = hass
        self._entry = entry
        self._error_guard = ErrorGuard(LOGGER, entry.title)
        self._listeners: dict[tuple[str, str], Listeners[[]]] = {}
        """By address and key."""
        self.new_keys: Listeners[[str, str]] = Listeners(self._error_guard)
        """Notified with the address and key of each entity that has to be created."""
        self.keys: dict[str, dict[str, None]] = {}
        """The keys that have an entity, by address. The inner dictionary is an ordered set."""
        for address, key in devices.registered_entities(hass, entry):
            self.keys.setdefault(address, {})[key] = None

    @callback
    def remove_impossible(self, protocol: Protocol, *, commands: bool) -> None:
        """Remove the entities for which this protocol never has a value.

        `commands` says whether the owner allows commands. If not, their buttons are removed too.
        """
        possible = {_family(key) for key in protocol.keys} | _KEYS_OF_ANY_PROTOCOL
        if commands:
            possible |= protocol.command_keys
        for (address, key), entity_id in devices.registered_entities(self._hass, self._entry).items():
            if _family(key) not in possible:
                self.keys.get(address, {}).pop(key, None)
                er.async_get(self._hass).async_remove(entity_id)

    def has(self, address: str, key: str) -> bool:
        """Return whether a device has an entity for a key, or is about to get one."""
        return key in self.keys.get(address, ())

    def is_disabled(self, platform: str, address: str, key: str) -> bool:
        """Return whether an entity is registered and disabled."""
        registry = er.async_get(self._hass)
        unique_id = devices.unique_id(self._entry, address, key)
        entity_id = registry.async_get_entity_id(platform, DOMAIN, unique_id)
        return entity_id is not None and registry.entities[entity_id].disabled

    @callback
    def add(self, address: str, keys: Iterable[str]) -> None:
        """Have the platforms create an entity for each of these keys that has none yet."""
        known = self.keys.setdefault(address, {})
        for key in keys:
            if key not in known:
                known[key] = None
                self.new_keys.notify(address, key)

    @callback
    def forget(self, address: str) -> None:
        """Drop the keys of a deleted device, so that it gets new entities if it returns."""
        self.keys.pop(address, None)

    @callback
    def listen(self, address: str, key: str, listener: CALLBACK_TYPE) -> CALLBACK_TYPE:
        """Call `listener` at each change of one key of one device. Return a function that ends this."""
        listeners = self._listeners.setdefault((address, key), Listeners(self._error_guard))
        return listeners.subscribe(listener)

    @callback
    def notify(self, address: str, keys: Iterable[str]) -> None:
        """Notify the entities of these keys that they have changed."""
        for key in keys:
            if listeners := self._listeners.get((address, key)):
                listeners.notify()


def _family(key: str) -> str:
    """Return a key without its number, such as `cell_voltage` for `cell_voltage_12`."""
    family, _ = split_number(key)
    return family
