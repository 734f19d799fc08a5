"""Runs the `battery-bus` command for `python -m batterybus`."""

from .cli import main

raise SystemExit(main())
