"""Print what the installed Home Assistant needs to start with a frontend, as a requirements file."""

import json
from pathlib import Path

import homeassistant
from homeassistant.const import BASE_PLATFORMS

CORE = Path(homeassistant.__file__).parent
# The demo, the end-to-end tests and Battery Bus use these beyond the default integrations.
EXTRA_INTEGRATIONS = (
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
    """Return the domains that Home Assistant always sets up, and perhaps some words that are no domain.

    They are the quoted words among the constants of bootstrap.py. That module is read as text, because it
    cannot be imported until its requirements are installed.
    """
    source = (CORE / "bootstrap.py").read_text()
    from_first_constant = source.split("CORE_INTEGRATIONS", 1)[1]
    constants = from_first_constant.split("async def")[0]
    return {word for word in constants.split('"') if word.isidentifier()}


def requirements(domains: set[str]) -> set[str]:
    """Return the Python requirements of these integrations and of all that they depend on."""
    found: set[str] = set()
    visited: set[str] = set()
    pending = set(domains)
    while pending:
        domain = pending.pop()
        visited.add(domain)
        path = CORE / "components" / domain / "manifest.json"
        if not path.exists():
            continue
        manifest = json.loads(path.read_text())
        found.update(manifest.get("requirements", ()))
        dependencies = {*manifest.get("dependencies", ()), *manifest.get("after_dependencies", ())}
        pending |= dependencies - visited
    return found


def main() -> None:
    """Print Home Assistant's own version constraints, and then one requirement a line."""
    print(f"--constraint {(CORE / 'package_constraints.txt').as_uri()}")
    domains = {*default_integrations(), *BASE_PLATFORMS, *EXTRA_INTEGRATIONS}
    for requirement in sorted(requirements(domains)):
        print(requirement)


if __name__ == "__main__":
    main()
