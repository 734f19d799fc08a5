"""Provides the action `battery_bus.remember`, a memory for automations that outlasts restarts and reloads.

An automation marks a subject as active when it has acted on it. The subject is an entity, such as the
sensor of a forced charge request. The blueprints use the mark to act once, and to undo the action later.
"""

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
# Limits on the number of active subjects. They keep the file near a megabyte at worst.
MAX_PER_AUTOMATION: Final = 250
MAX_IN_ALL: Final = 2000

AUTOMATION_MEMORY: Final[HassKey["AutomationMemory"]] = HassKey(f"{DOMAIN}_told")

# Stands for an active subject whose entity is not known. It matches every subject of its automation.
_ANY_SUBJECT: Final = "*"


def parse(stored: object) -> dict[str, set[str]]:
    """Return each automation's active subjects, without the overlong IDs that release 1.1.0 accepted."""
    return {
        automation: {subject for subject in subjects if len(subject) <= MAX_LENGTH_STATE_ENTITY_ID}
        for automation, subjects in checked(dict[str, list[str]], stored).items()
        if len(automation) <= MAX_LENGTH_STATE_ENTITY_ID
    }


class AutomationMemory:
    """Stores which subjects each automation has marked as active."""

    def __init__(self, hass: HomeAssistant) -> None:
        self.on_inactive: list[Callable[[str, str], None]] = []
        """Called with the automation and the subject whenever the action is given `active: false`."""
        self._hass = hass
        self._store = checked_store(hass, f"{DOMAIN}.told", VERSION)
        self._active_subjects: dict[str, set[str]] = {}
        """The active subjects of each automation. Both are given by their `_stable_id`."""

    async def async_load(self) -> None:
        """Read the memory from its file. It starts empty if the file is missing or unusable."""
        self._active_subjects = await self._store.async_read(parse) or {}

    async def async_save(self) -> None:
        """Write the memory to its file now."""
        stored = {
            automation: sorted(subjects) for automation, subjects in self._active_subjects.items() if subjects
        }
        await self._store.async_save(stored)

    @callback
    def register_action(self) -> None:
        """Make `battery_bus.remember` available to automations."""
        schema: Any = vol.Schema(FIELDS)
        self._hass.services.async_register(
            DOMAIN, ACTION, self._async_handle_action, schema, SupportsResponse.OPTIONAL
        )

    async def async_assume_active(self, automations: list[str]) -> None:
        """Mark these automations as having an active subject, without knowing which one.

        This is for replacing the forced charge blueprint of release 1.0.0, which stored nothing. Its
        automation kept running until the battery's request to be charged ended, and the replacement stops it.
        """
        for automation in automations:
            self._active_subjects.setdefault(self._stable_id(automation), {_ANY_SUBJECT})
        await self.async_save()

    @callback
    def is_active(self, automation: str, subject: str) -> bool:
        """Return whether the automation has marked the subject as active. Both are entity IDs."""
        subjects = self._active_subjects.get(self._stable_id(automation), set())
        return self._stable_id(subject) in subjects or _ANY_SUBJECT in subjects

    @callback
    def set_active(self, automation: str, subject: str, active: bool) -> bool:
        """Mark a subject as active or inactive, and return whether the memory changed and needs saving.

        Raise ServiceValidationError if there is no room for another active subject.
        """
        automation_id = self._stable_id(automation)
        subject_id = self._stable_id(subject)
        before = self._active_subjects.get(automation_id, set())
        # `_ANY_SUBJECT` stood in for a subject that was not known. The first one that is named replaces it.
        after = before - {subject_id, _ANY_SUBJECT}
        if active:
            after.add(subject_id)
        if len(after) > len(before):
            self._make_room(automation_id)
        if after:
            self._active_subjects[automation_id] = after
        else:
            self._active_subjects.pop(automation_id, None)
        return after != before

    async def _async_handle_action(self, call: ServiceCall) -> ServiceResponse:
        """Handle a call of the action. Without the field `active`, the call only asks for the mark.

        The response says whether the subject is now `active`, and whether this call has `changed` that.
        """
        automation = call.data["automation"]
        subject = call.data["subject"]
        await self._async_check_permission(call.context, automation)
        # Yield once, because a run can begin while the event bus is dispatching. The bus would then defer
        # the event that a blueprint fires next, and `Retries` could not tell which run it came from.
        await asyncio.sleep(0)
        was_active = self.is_active(automation, subject)
        active = call.data.get("active", was_active)
        if call.data.get("active") is False:
            for listener in self.on_inactive:
                listener(automation, subject)
        if self.set_active(automation, subject, active):
            # Save before the automation acts. Otherwise a power cut could make it forget to undo the action.
            await self.async_save()
        return {"active": active, "changed": active != was_active}

    async def _async_check_permission(self, context: Context, automation: str) -> None:
        """Raise if the call comes from a user who may not control the automation.

        A call from a running automation has no user, whoever triggered it, and is always allowed.
        """
        if context.user_id is None:
            return
        user = await self._hass.auth.async_get_user(context.user_id)
        if user is None:
            raise UnknownUser(context=context, entity_id=automation, permission=POLICY_CONTROL)
        if not user.permissions.check_entity(automation, POLICY_CONTROL):
            raise Unauthorized(context=context, entity_id=automation, permission=POLICY_CONTROL)

    def _make_room(self, automation_id: str) -> None:
        """Make sure that the automation can add one more subject, or raise ServiceValidationError.

        If the whole memory is full, the subjects of deleted automations are dropped first.
        """
        if self._subject_count() >= MAX_IN_ALL:
            self._forget_deleted_automations()
        own_count = len(self._active_subjects.get(automation_id, ()))
        if self._subject_count() >= MAX_IN_ALL or own_count >= MAX_PER_AUTOMATION:
            raise ServiceValidationError(
                translation_domain=DOMAIN,
                translation_key="memory_full",
                translation_placeholders={"each": str(MAX_PER_AUTOMATION), "total": str(MAX_IN_ALL)},
            )

    def _forget_deleted_automations(self) -> None:
        self._active_subjects = {
            automation: subjects
            for automation, subjects in self._active_subjects.items()
            if self._exists(automation)
        }

    def _subject_count(self) -> int:
        return sum(len(subjects) for subjects in self._active_subjects.values())

    def _exists(self, stable_id: str) -> bool:
        """Return whether the entity with this registry ID or entity ID is in the registry or has a state."""
        return bool(er.async_get(self._hass).async_get(stable_id) or self._hass.states.get(stable_id))

    def _stable_id(self, entity_id: str) -> str:
        """Return an entity's registry ID, which survives a rename, or else the entity ID itself."""
        entity = er.async_get(self._hass).async_get(entity_id)
        return entity.id if entity else entity_id
