"""Print what the installed Home Assistant needs to start with a frontend, as a requirements file."""

import json
from pathlib import Path

import homeassistant
from homeassistant.const import BASE_PLATFORMS

CORE = Path(homeassistant.__file__).parent
EXTRAS = (
    "energy",
    "recorder",
    "history",
    "logbook",
    "usb",
    "modbus",
    "diagnostics",
    "repairs",
    "marketplace",
)


def default_integrations() -> set[str]:
    """Read from bootstrap's source, which cannot be imported before its requirements are there."""
    words = set(
        (CORE / "bootstrap.py").read_text().split("CORE_INTEGRATIONS", 1)[1].split("async def")[0].split('"')
    )
    return {word for word in words if word.isidentifier()}


def requirements(domains: set[str]) -> set[str]:
    found: set[str] = set()
    seen: set[str] = set()
    while domains:
        seen.add(domain := domains.pop())
        if (path := CORE / "components" / domain / "manifest.json").exists():
            manifest = json.loads(path.read_text())
            found.update(manifest.get("requirements", ()))
            domains |= {*manifest.get("dependencies", ()), *manifest.get("after_dependencies", ())} - seen
    return found


if __name__ == "__main__":
    print(f"--constraint {(CORE / 'package_constraints.txt').as_uri()}")
    print(*sorted(requirements({*default_integrations(), *BASE_PLATFORMS, *EXTRAS})), sep="\n")
