"""The action `battery_bus.remember`: a memory for automations that outlasts restarts and reloads."""

from typing import Any, Final

import voluptuous as vol
from homeassistant.core import HomeAssistant, ServiceCall, ServiceResponse, SupportsResponse, callback
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.storage import Store
from homeassistant.util.hass_dict import HassKey

from ..const import DOMAIN

VERSION: Final = 1
ACTION: Final = "remember"
FIELDS: Final[dict[Any, Any]] = {
    vol.Required("automation"): cv.entity_id,
    vol.Required("subject"): cv.entity_id,
    vol.Optional("active"): cv.boolean,
}

TOLD: Final[HassKey["Told"]] = HassKey(f"{DOMAIN}_told")

_ANY_SUBJECT: Final = "*"


class Told:
    """For each automation, the entities that it was last told are active."""

    def __init__(self, hass: HomeAssistant) -> None:
        self._hass = hass
        self._store = Store[dict[str, list[str]]](hass, VERSION, f"{DOMAIN}.told", atomic_writes=True)
        self._active: dict[str, set[str]] = {}

    async def async_load(self) -> None:
        stored = await self._store.async_load() or {}
        self._active = {automation: set(subjects) for automation, subjects in stored.items()}

    @callback
    def register_action(self) -> None:
        schema: Any = vol.Schema(FIELDS)
        self._hass.services.async_register(DOMAIN, ACTION, self._remember, schema, SupportsResponse.OPTIONAL)

    async def async_assume_active(self, automations: list[str]) -> None:
        """These have acted on something, and kept that only in a run that was waiting for its end."""
        for automation in automations:
            self._active.setdefault(self._lasting_id(automation), {_ANY_SUBJECT})
        await self._async_save()

    async def _remember(self, call: ServiceCall) -> ServiceResponse:
        automation, subject = (
            self._lasting_id(call.data["automation"]),
            self._lasting_id(call.data["subject"]),
        )
        before = self._active.get(automation, set())
        was_active = not before.isdisjoint({subject, _ANY_SUBJECT})
        active = call.data.get("active", was_active)
        after = before - {subject, _ANY_SUBJECT} | ({subject} if active else set())
        if after != before:
            self._active[automation] = after
            await self._async_save()  # before the automation acts, or a power cut would leave it unended
        return {"active": active, "changed": active != was_active}

    async def _async_save(self) -> None:
        await self._store.async_save({name: sorted(ids) for name, ids in self._active.items() if ids})

    def _lasting_id(self, entity_id: str) -> str:
        """One that survives a change of the entity's ID."""
        entity = er.async_get(self._hass).async_get(entity_id)
        return entity.id if entity else entity_id
