"""Assertions about the text of a debug log."""

import asyncio


def assert_in_order(text, *phrases):
    """Assert that the text has all these phrases, in this order."""
    rest = text
    for phrase in phrases:
        _, found, rest = rest.partition(phrase)
        assert found, f"{phrase!r} is missing or out of order in:\n{text}"


def assert_no_secret(text, secret):
    """Assert that the text has the secret neither as it is nor in hexadecimal."""
    data = secret.encode()
    for spelling in (secret, data.hex(), data.hex(" ")):
        assert spelling.lower() not in text.lower()


async def assert_stays_quiet(log):
    """Give the entry a minute to settle, and then assert that it logs nothing for five minutes."""
    await asyncio.sleep(60)
    before = log()
    await asyncio.sleep(300)
    assert log() == before
