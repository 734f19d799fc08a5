"""The action `battery_bus.remember`: a memory for automations that outlasts restarts and reloads."""

import asyncio
from collections.abc import Callable
from typing import Any, Final

import voluptuous as vol
from homeassistant.auth.permissions.const import POLICY_CONTROL
from homeassistant.const import MAX_LENGTH_STATE_ENTITY_ID
from homeassistant.core import (
    Context,
    HomeAssistant,
    ServiceCall,
    ServiceResponse,
    SupportsResponse,
    callback,
)
from homeassistant.exceptions import ServiceValidationError, Unauthorized, UnknownUser
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers import entity_registry as er
from homeassistant.util.hass_dict import HassKey

from ..batterybus.state.shapes import checked
from ..const import DOMAIN
from .checked_store import checked_store

_ENTITY_ID: Final = vol.All(cv.string, vol.Length(max=MAX_LENGTH_STATE_ENTITY_ID), cv.entity_id)

VERSION: Final = 1
ACTION: Final = "remember"
FIELDS: Final[dict[Any, Any]] = {
    vol.Required("automation"): _ENTITY_ID,
    vol.Required("subject"): _ENTITY_ID,
    vol.Optional("active"): cv.boolean,
}
# Active subjects. The two limits keep the file near a megabyte at worst.
MAX_PER_AUTOMATION: Final = 250
MAX_IN_ALL: Final = 2000

AUTOMATION_MEMORY: Final[HassKey["AutomationMemory"]] = HassKey(f"{DOMAIN}_told")

_ANY_SUBJECT: Final = "*"


def parse(stored: object) -> dict[str, set[str]]:
    """Return each automation's active subjects, without the overlong IDs that release 1.1.0 accepted."""
    return {
        automation: {subject for subject in subjects if len(subject) <= MAX_LENGTH_STATE_ENTITY_ID}
        for automation, subjects in checked(dict[str, list[str]], stored).items()
        if len(automation) <= MAX_LENGTH_STATE_ENTITY_ID
    }


class AutomationMemory:
    """For each automation, the entities that it was last told are active."""

    def __init__(self, hass: HomeAssistant) -> None:
        self.on_inactive: list[Callable[[str, str], None]] = []
        """Called with the automation and the subject whenever the action is given `active: false`."""
        self._hass = hass
        self._store = checked_store(hass, f"{DOMAIN}.told", VERSION)
        self._active: dict[str, set[str]] = {}

    async def async_load(self) -> None:
        self._active = await self._store.async_read(parse) or {}

    async def async_save(self) -> None:
        await self._store.async_save({name: sorted(ids) for name, ids in self._active.items() if ids})

    @callback
    def register_action(self) -> None:
        schema: Any = vol.Schema(FIELDS)
        self._hass.services.async_register(DOMAIN, ACTION, self._remember, schema, SupportsResponse.OPTIONAL)

    async def async_assume_active(self, automations: list[str]) -> None:
        """These have acted on something, and kept that only in a run that was waiting for its end."""
        for automation in automations:
            self._active.setdefault(self._lasting_id(automation), {_ANY_SUBJECT})
        await self.async_save()

    @callback
    def is_active(self, automation: str, subject: str) -> bool:
        subjects = self._active.get(self._lasting_id(automation), set())
        return not subjects.isdisjoint({self._lasting_id(subject), _ANY_SUBJECT})

    @callback
    def set_active(self, automation: str, subject: str, active: bool) -> bool:
        """Change the memory, and return whether it needs to be saved."""
        automation_id, subject_id = self._lasting_id(automation), self._lasting_id(subject)
        before = self._active.get(automation_id, set())
        after = before - {subject_id, _ANY_SUBJECT}
        if active:
            after.add(subject_id)
        if len(after) > len(before):
            self._make_room(automation_id)
        if after:
            self._active[automation_id] = after
        else:
            self._active.pop(automation_id, None)
        return after != before

    async def _remember(self, call: ServiceCall) -> ServiceResponse:
        automation, subject = call.data["automation"], call.data["subject"]
        await self._async_check_permission(call.context, automation)
        # A run can begin while the bus dispatches an event. The bus would then defer the event that a
        # blueprint fires next, and `Retries` could not tell which run it came from.
        await asyncio.sleep(0)
        was_active = self.is_active(automation, subject)
        active = call.data.get("active", was_active)
        if call.data.get("active") is False:
            for listener in self.on_inactive:
                listener(automation, subject)
        if self.set_active(automation, subject, active):
            await self.async_save()  # before the automation acts, or a power cut would leave it unended
        return {"active": active, "changed": active != was_active}

    async def _async_check_permission(self, context: Context, automation: str) -> None:
        """Refuse a user who may not control the automation. Its runs have no user, whoever caused them."""
        if context.user_id is None:
            return
        user = await self._hass.auth.async_get_user(context.user_id)
        if user is None:
            raise UnknownUser(context=context, entity_id=automation, permission=POLICY_CONTROL)
        if not user.permissions.check_entity(automation, POLICY_CONTROL):
            raise Unauthorized(context=context, entity_id=automation, permission=POLICY_CONTROL)

    def _make_room(self, automation_id: str) -> None:
        """Raise if there is no room for one more subject, even without the automations that are gone."""
        if self._count() >= MAX_IN_ALL:
            self._active = {name: ids for name, ids in self._active.items() if self._exists(name)}
        if self._count() >= MAX_IN_ALL or len(self._active.get(automation_id, ())) >= MAX_PER_AUTOMATION:
            raise ServiceValidationError(
                translation_domain=DOMAIN,
                translation_key="memory_full",
                translation_placeholders={"each": str(MAX_PER_AUTOMATION), "total": str(MAX_IN_ALL)},
            )

    def _count(self) -> int:
        return sum(map(len, self._active.values()))

    def _exists(self, lasting_id: str) -> bool:
        return bool(er.async_get(self._hass).async_get(lasting_id) or self._hass.states.get(lasting_id))

    def _lasting_id(self, entity_id: str) -> str:
        """One that survives a change of the entity's ID."""
        entity = er.async_get(self._hass).async_get(entity_id)
        return entity.id if entity else entity_id
