"""The fixtures of the transports' tests."""

import pytest

from .kernel import Kernel


@pytest.fixture
def kernel(monkeypatch, clock):
    """A fake kernel whose interface can0 is down."""
    kernel = Kernel()
    kernel.install(monkeypatch)
    return kernel
