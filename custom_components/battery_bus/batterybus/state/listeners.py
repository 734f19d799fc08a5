"""Lets several listeners subscribe to one kind of event."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Generic, ParamSpec

_Arguments = ParamSpec("_Arguments")

Unsubscribe = Callable[[], None]


class Listeners(Generic[_Arguments]):
    """Calls its listeners in the order in which they subscribed.

    Each call runs inside `error_guard`. A monitor supplies a guard that logs an exception, so that one
    failing listener does not stop the others. Without a guard, the exception reaches the caller.
    """

    def __init__(self, error_guard: AbstractContextManager[None] | None = None) -> None:
        self.error_guard = error_guard or nullcontext()
        self._listeners: dict[object, Callable[_Arguments, object]] = {}
        """Each listener under a token of its own, so that the same function can subscribe twice."""

    def subscribe(self, listener: Callable[_Arguments, object]) -> Unsubscribe:
        """Add a listener, and return a function that removes it. Calling that twice is harmless."""
        token = object()
        self._listeners[token] = listener

        def unsubscribe() -> None:
            self._listeners.pop(token, None)

        return unsubscribe

    def notify(self, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> None:
        """Call each listener. A listener may subscribe or unsubscribe any listener meanwhile."""
        for token, listener in list(self._listeners.items()):
            if token in self._listeners:  # an earlier listener may have removed this one
                with self.error_guard:
                    listener(*args, **kwargs)
