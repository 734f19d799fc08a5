"""The states that Home Assistant keeps across a restart."""

from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant
from homeassistant.helpers import restore_state


def restored_state(hass: HomeAssistant, entity_id: str) -> restore_state.StoredState | None:
    data: Any = restore_state.async_get(hass)
    # Home Assistant 2026.10 has only the dictionary, and 2026.12 only the method.
    look_up = getattr(data, "async_get_stored_state", None) or data.last_states.get
    stored: restore_state.StoredState | None = look_up(entity_id)
    return stored


def restored_extra_data(hass: HomeAssistant, entry: ConfigEntry, entity_id: str) -> dict[str, Any]:
    """The extra data of this entry's entity. The entity of a removed entry may have had the same ID."""
    stored = restored_state(hass, entity_id)
    left = stored.extra_data.as_dict() if stored and stored.extra_data else {}
    return left if isinstance(left, dict) and left.get("entry_id") == entry.entry_id else {}
