import json

import pytest

from custom_components.battery_bus.batterybus.cli import main


@pytest.fixture
def run(capsys):
    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def decode(run):
    def decode(*arguments):
        code, out, err = run("decode", "--json", *arguments)
        assert code == 0, err
        return json.loads(out)

    return decode
