"""Runs an automation again when the owner's actions in one of our blueprints have failed.

A blueprint cannot do this itself. `continue_on_error` catches neither a missing action nor an unexpected
exception, and both end the run exactly as a `stop` does. So a blueprint fires `battery_bus_attempt` just
before the owner's actions, in the same sequence, and this module watches how that sequence ends.

The signal is an event rather than an action, so that the blueprints also run on releases without this module.
The event must reach us inside the sequence's own task, but Home Assistant defers an event that is fired while
it is dispatching another. A run that an event has triggered therefore calls `battery_bus.remember` first,
which waits until that dispatch is over.

The event's data:

- `automation`: the automation's entity ID.
- `subject`: the entity that the automation is about, if it keeps a mark for it with `battery_bus.remember`.
  The mark is "active" while the automation has acted on that entity, and the cause is not yet over.
- `if_done`, `if_failed`: whether the subject is active after that outcome. If absent, its mark is unchanged.
- `controls_charging`: true if giving up may leave a charger on or off. More attempts are then made.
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

# Seconds to wait after each failure. The last delay repeats, so that all attempts span about a day.
_RETRY_DELAYS: Final = (10, 30, 60, 120, 300, 600, 900)
_MAX_FAILURES: Final = 100
# Partial failures have lower limits, because each attempt repeats the steps before the failing one.
# Such a step may be a message to another phone.
_MAX_PARTIAL_FAILURES: Final = 5
_MAX_PARTIAL_FAILURES_OF_CHARGING: Final = 12  # about two hours
# In a trace, these results mark a step that only tests or waits, or that is disabled.
_PASSIVE_RESULTS: Final = frozenset({"result", "choice", "delay", "wait", "enabled"})


class Outcome(Enum):
    """How the owner's actions ended."""

    DONE = auto()
    """The actions reached their end, a `stop` or a false condition."""
    FAILED = auto()
    """The actions failed before any step had an effect."""
    PARTLY_DONE = auto()
    """A step had its effect, and a later one failed."""
    INTERRUPTED = auto()
    """The automation was switched off or edited, or Home Assistant stopped."""


@dataclass
class Retry:
    """The failures so far. The next attempt gets these fields in its variable `retry`."""

    failures: int = 0
    partial_failures: int = 0
    is_remembered: bool = False
    """Whether the subject is still marked as active. The blueprint must then act despite that mark."""


@dataclass(frozen=True)
class Attempt:
    """One run of the owner's actions."""

    data: Mapping[str, Any]
    """The data of the `battery_bus_attempt` event."""
    context: Context
    trigger: Any
    """The run's `trigger` variable, which is passed on to the next attempt."""
    retry: Retry
    earlier_steps: frozenset[str]
    """The trace paths of the blueprint's own steps before the owner's actions."""


class Retries:
    """Watches each attempt until it ends, updates the automation's memory, and schedules a retry if needed.

    A scheduled retry is lost at a restart. A blueprint with a subject then compares that entity with its
    stored mark, and acts if they disagree.
    """

    def __init__(self, hass: HomeAssistant, automation_memory: AutomationMemory) -> None:
        self._hass = hass
        self._automation_memory = automation_memory
        self._cancel_callbacks: dict[tuple[str, str], CALLBACK_TYPE] = {}
        """The function that cancels each scheduled retry, by automation and subject."""

    @callback
    def start(self) -> None:
        """Listen for attempts for as long as Home Assistant runs."""
        self._hass.bus.async_listen(EVENT_ATTEMPT, self._on_attempt_started)
        self._automation_memory.on_inactive.append(self._cancel_retry)

    @callback
    def _on_attempt_started(self, event: Event) -> None:
        """Arrange to be called when the sequence that fired the event ends.

        Home Assistant calls this listener inside that sequence's task, so the task and its trace are current.
        """
        sequence = asyncio.current_task()
        variables = trace.variables_cv.get() or {}
        # If the contexts differ, the current trace is not that of the run that fired the event.
        if sequence is None or variables.get("context") is not event.context:
            LOGGER.debug("Not following %s, which did not come straight from a script", event)
            return
        if "subject" in event.data:
            self._cancel_retry(event.data["automation"], event.data["subject"])
        attempt = Attempt(
            data=event.data,
            context=event.context,
            trigger=variables.get("trigger", {}),
            retry=Retry(**variables.get("retry", {})),
            earlier_steps=frozenset(trace.trace_get(clear=False) or ()),
        )
        sequence.add_done_callback(partial(self._on_attempt_ended, attempt))

    @callback
    def _on_attempt_ended(self, attempt: Attempt, sequence: asyncio.Task[Any]) -> None:
        """Update the memory from the outcome. After a failure, schedule a retry or give up.

        This runs before the automation's next queued run, so that run sees the updated memory.
        """
        outcome = _outcome_of(attempt, sequence)
        LOGGER.debug("The actions of %s have ended: %s", attempt.data["automation"], outcome.name)
        if outcome is Outcome.INTERRUPTED:
            return
        if outcome is Outcome.DONE:
            self._update_memory(attempt, "if_done")
            return

        attempt.retry.failures += 1
        if outcome is Outcome.FAILED:
            self._update_memory(attempt, "if_failed")
        else:  # partly done: a retry repeats the steps that worked, so such retries have a limit of their own
            attempt.retry.partial_failures += 1
        if _may_retry(attempt):
            self._schedule_retry(attempt)
            return

        LOGGER.warning(
            "The actions of %s have failed %d times and are not tried again. Its traces show why",
            attempt.data["automation"],
            attempt.retry.failures,
        )

    @callback
    def _update_memory(self, attempt: Attempt, field: str) -> None:
        """Set the subject's mark to the event's `field` (`if_done` or `if_failed`), if the event has it."""
        data = attempt.data
        if field not in data:
            return
        has_changed = self._automation_memory.set_active(data["automation"], data["subject"], data[field])
        if has_changed:
            self._hass.async_create_task(self._automation_memory.async_save())

    @callback
    def _schedule_retry(self, attempt: Attempt) -> None:
        """Start the timer for the next attempt. It replaces any earlier timer for the same subject."""
        delay_index = min(attempt.retry.failures, len(_RETRY_DELAYS)) - 1
        job = HassJob(partial(self._async_run_again, attempt), cancel_on_shutdown=True)
        # `async_call_later` would hide the job from Home Assistant, which then could not cancel it at a stop.
        timer = self._hass.loop.call_later(_RETRY_DELAYS[delay_index], self._hass.async_run_hass_job, job)
        if "subject" in attempt.data:
            automation_id = attempt.data["automation"]
            subject = attempt.data["subject"]
            self._cancel_retry(automation_id, subject)
            self._cancel_callbacks[automation_id, subject] = timer.cancel
            attempt.retry.is_remembered = self._automation_memory.is_active(automation_id, subject)

    @callback
    def _cancel_retry(self, automation_id: str, subject: str) -> None:
        """Cancel a scheduled retry, because its cause is over or a newer attempt has taken its place."""
        if cancel := self._cancel_callbacks.pop((automation_id, subject), None):
            cancel()

    async def _async_run_again(self, attempt: Attempt) -> None:
        """Trigger the automation with the failed attempt's variables, unless it is switched off or gone."""
        automation_id = attempt.data["automation"]
        entity = self._hass.data[automation.DATA_COMPONENT].get_entity(automation_id)
        if entity is None or not entity.is_on:
            LOGGER.debug("Not running %s again, as it is switched off or gone", automation_id)
            return
        own_variables = {"trigger": attempt.trigger, "retry": asdict(attempt.retry)}
        variables = attempt.data.get("variables", {}) | own_variables
        # The entity is called directly, because the action `automation.trigger` would replace the variable
        # `trigger`, which the owner's actions may use.
        await entity.async_trigger(variables, attempt.context)


def _may_retry(attempt: Attempt) -> bool:
    """Return whether both the failures and the partial failures so far are below their limits.

    In a partial failure, some step had its effect before another failed, and a retry repeats that effect.
    """
    partial_limit = _MAX_PARTIAL_FAILURES
    if attempt.data.get("controls_charging"):
        partial_limit = _MAX_PARTIAL_FAILURES_OF_CHARGING
    return attempt.retry.failures < _MAX_FAILURES and attempt.retry.partial_failures < partial_limit


def _outcome_of(attempt: Attempt, sequence: asyncio.Task[Any]) -> Outcome:
    """Work out how an attempt ended from its trace. Call this in the context of the attempt's run."""
    ending = trace.script_execution_get()
    if sequence.cancelled() or ending == "cancelled":
        return Outcome.INTERRUPTED
    if ending != "error":
        return Outcome.DONE
    steps = trace.trace_get(clear=False) or {}
    for path in steps.keys() - attempt.earlier_steps:  # the steps of the owner's actions
        has_nested_steps = any(other.startswith(f"{path}/") for other in steps)
        if has_nested_steps:  # such as `if` or `choose`, which act only through those steps
            continue
        if any(_had_effect(step.as_dict()) for step in steps[path]):
            return Outcome.PARTLY_DONE
    return Outcome.FAILED


def _had_effect(step: Mapping[str, Any]) -> bool:
    """Return whether a traced step may have changed something outside the automation."""
    if "error" in step:
        # A script that has failed may have done part of its work. Its steps are in a trace of its own.
        return bool(step.get("result", {}).get("running_script"))
    if "result" in step:
        return _PASSIVE_RESULTS.isdisjoint(step["result"])  # False if it only tests or waits, or is disabled
    # Two kinds of step have no result: a device action, which has an effect, and `variables`, which has none.
    return "changed_variables" not in step
