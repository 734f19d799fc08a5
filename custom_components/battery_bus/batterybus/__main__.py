"""python -m batterybus is the battery-bus command."""

from .cli import main

raise SystemExit(main())
