"""The option `--debug`, which prints the library's log on standard error."""

import pytest


@pytest.mark.parametrize("subcommand", ["decode", "monitor", "simulate", "dbc"])
def test_every_subcommand_has_the_option(run, capsys, subcommand):
    with pytest.raises(SystemExit):
        run(subcommand, "--help")
    assert "--debug" in capsys.readouterr().out


def test_the_log_is_printed_only_with_the_option(run, tmp_path, socket_enabled):
    device = tmp_path / "missing"
    arguments = ("monitor", "serial", "--device", device)
    failure = f"battery-bus: {device} does not exist\n"

    code, out, err = run(*arguments, "--debug")
    assert (code, out) == (1, "")
    assert (
        f"batterybus.transports.link: Could not open {device}: no_such_device: {device} does not exist\n"
        in err
    )
    assert "serialx" not in err
    assert err.endswith(failure)

    assert run(*arguments) == (1, "", failure)
