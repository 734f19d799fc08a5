"""Fixtures that run the `battery-bus` command in the test's own process."""

import json

import pytest

from custom_components.battery_bus.batterybus.cli import main


@pytest.fixture
def run(capsys):
    """A function that runs the command, and returns its exit status, output and error output."""

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        return code, captured.out, captured.err

    return run


@pytest.fixture
def decode(run):
    """A function that runs `decode --json`, checks that it succeeds, and returns the parsed result."""

    def decode(*arguments):
        code, out, err = run("decode", "--json", *arguments)
        assert code == 0, err
        return json.loads(out)

    return decode
