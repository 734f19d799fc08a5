"""Several listeners can subscribe to one event, and leave again."""

import logging

import pytest

from custom_components.battery_bus.batterybus.buses.error_guard import ErrorGuard
from custom_components.battery_bus.batterybus.state.listeners import Listeners


def fail(_):
    """Stand in for a listener with a bug."""
    raise RuntimeError("unforeseen")


def test_listeners_are_called_in_order_until_they_unsubscribe():
    listeners = Listeners()
    calls = []
    unsubscribe_first = listeners.subscribe(lambda event: calls.append(("first", event)))
    listeners.subscribe(lambda event: calls.append(("second", event)))
    listeners.notify(1)
    unsubscribe_first()
    listeners.notify(2)
    assert calls == [("first", 1), ("second", 1), ("second", 2)]


def test_unsubscribing_twice_leaves_another_subscription_of_the_same_listener():
    listeners = Listeners()
    events = []
    unsubscribe = listeners.subscribe(events.append)
    listeners.subscribe(events.append)
    unsubscribe()
    unsubscribe()
    listeners.notify(1)
    assert events == [1]


def test_a_listener_that_is_removed_during_an_event_is_not_called():
    listeners = Listeners()
    events = []
    listeners.subscribe(lambda _: unsubscribe())
    unsubscribe = listeners.subscribe(events.append)
    listeners.notify(1)
    assert events == []


def test_a_failing_listener_is_logged_once_and_does_not_stop_the_others(caplog):
    listeners = Listeners(ErrorGuard(logging.getLogger(__name__), "the link"))
    events = []
    listeners.subscribe(fail)
    listeners.subscribe(events.append)
    listeners.notify(1)
    listeners.notify(2)
    assert events == [1, 2]
    assert [record.levelname for record in caplog.records] == ["ERROR"]


def test_without_a_guard_a_failure_reaches_the_caller():
    listeners = Listeners()
    listeners.subscribe(fail)
    with pytest.raises(RuntimeError):
        listeners.notify(1)
