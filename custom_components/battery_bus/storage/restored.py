"""Reads the entity states that Home Assistant keeps across a restart, before the entities exist."""

from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant
from homeassistant.helpers import restore_state


def restored_state(hass: HomeAssistant, entity_id: str) -> restore_state.StoredState | None:
    """Return the state that Home Assistant has stored for an entity, or None if there is none."""
    data: Any = restore_state.async_get(hass)
    # Home Assistant 2026.10 has only the dictionary, and 2026.12 only the method.
    look_up = getattr(data, "async_get_stored_state", None) or data.last_states.get
    stored: restore_state.StoredState | None = look_up(entity_id)
    return stored


def restored_extra_data(hass: HomeAssistant, entry: ConfigEntry, entity_id: str) -> dict[str, Any]:
    """Return the extra data that one of this entry's entities stored with its state, or an empty dict.

    Data with another entry ID is ignored, because an entity of a removed entry may have had the same ID.
    """
    stored = restored_state(hass, entity_id)
    if not stored or not stored.extra_data:
        return {}
    extra_data = stored.extra_data.as_dict()
    if not isinstance(extra_data, dict) or extra_data.get("entry_id") != entry.entry_id:
        return {}
    return extra_data
