"""Runs an automation again when the owner's actions in one of our blueprints have failed.

A blueprint cannot do this itself. `continue_on_error` lets a missing action and any unexpected exception
through, and both end the run exactly as a `stop` does. So a blueprint fires `battery_bus_attempt` just before
the owner's actions, in the same sequence, and this module looks at how that sequence ends. It is an event
rather than an action so that the blueprints also run on releases that do not know it. The bus defers an event
that is fired while it dispatches another, so a run that an event triggers calls `battery_bus.remember` first.

The event's data:

- `automation`: the automation's entity ID.
- `subject`: what it remembers with `battery_bus.remember`, if anything.
- `if_done`, `if_failed`: what to remember about the subject afterwards. Without them the memory stays.
- `controls_charging`: true where giving up may leave a charger on or off, so that there are more attempts.
- `variables`: variables for the next attempt, beside the first attempt's `trigger`.

The next attempt also gets the variable `retry`, with the fields of `Retry`.
"""

import asyncio
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from enum import Enum, auto
from functools import partial
from typing import Any, Final

from homeassistant.components import automation
from homeassistant.core import CALLBACK_TYPE, Context, Event, HassJob, HomeAssistant, callback
from homeassistant.helpers import trace

from ..const import DOMAIN, LOGGER
from ..storage.automation_memory import AutomationMemory

EVENT_ATTEMPT: Final = f"{DOMAIN}_attempt"

# Seconds after each failure. The last pause repeats, so that the attempts span about a day.
_PAUSES: Final = (10, 30, 60, 120, 300, 600, 900)
_MAX_FAILURES: Final = 100
# Each attempt repeats the steps before the failing one, which may be a message to another phone.
_MAX_PARTIAL_FAILURES: Final = 5
_MAX_PARTIAL_FAILURES_OF_CHARGING: Final = 12  # about two hours
# In a trace, these results mark a step that only tests or waits, or that is disabled.
_PASSIVE_RESULTS: Final = frozenset({"result", "choice", "delay", "wait", "enabled"})


class Outcome(Enum):
    """How the owner's actions ended."""

    DONE = auto()
    """They reached their end, a `stop` or a false condition."""
    FAILED = auto()
    """They failed before any step had an effect."""
    PARTLY_DONE = auto()
    """A step had its effect, and a later one failed."""
    INTERRUPTED = auto()
    """The automation was switched off or edited, or Home Assistant stopped."""


@dataclass
class Retry:
    """What an attempt knows of the attempts before it."""

    failures: int = 0
    partial_failures: int = 0
    is_remembered: bool = False
    """Whether the subject was left active, so that the memory alone would not call for another attempt."""


@dataclass(frozen=True)
class Attempt:
    """One run of the owner's actions."""

    data: Mapping[str, Any]
    context: Context
    trigger: Any
    retry: Retry
    earlier_steps: frozenset[str]
    """The trace paths of the blueprint's own steps before the owner's actions."""


class Retries:
    """Follows each attempt to its end, corrects the automation's memory and schedules the next attempt.

    Scheduled attempts do not outlast a restart. The blueprints with a subject catch up from their memory.
    """

    def __init__(self, hass: HomeAssistant, automation_memory: AutomationMemory) -> None:
        self._hass = hass
        self._automation_memory = automation_memory
        self._scheduled: dict[tuple[str, str], CALLBACK_TYPE] = {}

    @callback
    def start(self) -> None:
        """Listen for attempts for as long as Home Assistant runs."""
        self._hass.bus.async_listen(EVENT_ATTEMPT, self._follow)
        self._automation_memory.on_inactive.append(self._cancel)

    @callback
    def _follow(self, event: Event) -> None:
        """Watch the sequence that fired the event. Listeners are called in its task, with its trace."""
        sequence = asyncio.current_task()
        variables = trace.variables_cv.get() or {}
        if sequence is None or variables.get("context") is not event.context:
            LOGGER.debug("Not following %s, which did not come straight from a script", event)
            return
        if "subject" in event.data:
            self._cancel(event.data["automation"], event.data["subject"])
        attempt = Attempt(
            data=event.data,
            context=event.context,
            trigger=variables.get("trigger", {}),
            retry=Retry(**variables.get("retry", {})),
            earlier_steps=frozenset(trace.trace_get(clear=False) or ()),
        )
        sequence.add_done_callback(partial(self._finish, attempt))

    @callback
    def _finish(self, attempt: Attempt, sequence: asyncio.Task[Any]) -> None:
        """Act on the outcome. This comes before the next queued run, which so finds the memory right."""
        outcome = _outcome_of(attempt, sequence)
        LOGGER.debug("The actions of %s have ended: %s", attempt.data["automation"], outcome.name)
        if outcome is Outcome.INTERRUPTED:
            return
        if outcome is Outcome.DONE:
            self._remember(attempt, "if_done")
            return

        retry = attempt.retry
        retry.failures += 1
        if outcome is Outcome.FAILED:
            self._remember(attempt, "if_failed")
        else:
            retry.partial_failures += 1
        controls_charging = attempt.data.get("controls_charging")
        partial_limit = _MAX_PARTIAL_FAILURES_OF_CHARGING if controls_charging else _MAX_PARTIAL_FAILURES
        if retry.failures < _MAX_FAILURES and retry.partial_failures < partial_limit:
            self._schedule(attempt)
            return

        LOGGER.warning(
            "The actions of %s have failed %d times and are not tried again. Its traces show why",
            attempt.data["automation"],
            retry.failures,
        )

    @callback
    def _remember(self, attempt: Attempt, field: str) -> None:
        data = attempt.data
        if field in data and self._automation_memory.set_active(
            data["automation"], data["subject"], data[field]
        ):
            self._hass.async_create_task(self._automation_memory.async_save())

    @callback
    def _schedule(self, attempt: Attempt) -> None:
        pause = _PAUSES[min(attempt.retry.failures, len(_PAUSES)) - 1]
        job = HassJob(partial(self._async_run_again, attempt), cancel_on_shutdown=True)
        # `async_call_later` would hide the job from Home Assistant, which then could not cancel it at a stop.
        cancel = self._hass.loop.call_later(pause, self._hass.async_run_hass_job, job).cancel
        if "subject" in attempt.data:
            name, subject = attempt.data["automation"], attempt.data["subject"]
            self._cancel(name, subject)
            self._scheduled[name, subject] = cancel
            attempt.retry.is_remembered = self._automation_memory.is_active(name, subject)

    @callback
    def _cancel(self, name: str, subject: str) -> None:
        """Drop a scheduled attempt, because its cause is over or a newer attempt has taken its place."""
        if cancel := self._scheduled.pop((name, subject), None):
            cancel()

    async def _async_run_again(self, attempt: Attempt) -> None:
        name = attempt.data["automation"]
        entity = self._hass.data[automation.DATA_COMPONENT].get_entity(name)
        if entity is None or not entity.is_on:
            LOGGER.debug("Not running %s again, as it is switched off or gone", name)
            return
        # The action `automation.trigger` would replace `trigger`, which the owner's actions may use.
        variables = {"trigger": attempt.trigger, "retry": asdict(attempt.retry)}
        await entity.async_trigger(attempt.data.get("variables", {}) | variables, attempt.context)


def _outcome_of(attempt: Attempt, sequence: asyncio.Task[Any]) -> Outcome:
    """Read the outcome from the trace of the run in whose context this is called."""
    ending = trace.script_execution_get()
    if sequence.cancelled() or ending == "cancelled":
        return Outcome.INTERRUPTED
    if ending != "error":
        return Outcome.DONE
    steps = trace.trace_get(clear=False) or {}
    for path in steps.keys() - attempt.earlier_steps:
        holds_other_steps = any(other.startswith(f"{path}/") for other in steps)
        if not holds_other_steps and any(_had_effect(step.as_dict()) for step in steps[path]):
            return Outcome.PARTLY_DONE
    return Outcome.FAILED


def _had_effect(step: Mapping[str, Any]) -> bool:
    if "error" in step:
        # A script that has failed may have done part of its work. Its steps are in a trace of its own.
        return bool(step.get("result", {}).get("running_script"))
    if "result" in step:
        return _PASSIVE_RESULTS.isdisjoint(step["result"])
    return "changed_variables" not in step  # a device action has no result, and neither has `variables`
