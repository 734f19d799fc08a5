"""Imports point one way."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from custom_components.battery_bus.batterybus.protocols import PROTOCOLS
from custom_components.battery_bus.batterybus.vocabulary import TERMS, is_flag, split_number

INTEGRATION = Path(__file__).parents[1] / "custom_components" / "battery_bus"
LIBRARY = INTEGRATION / "batterybus"

# A part imports only from itself and those before it.
LAYERS = [
    "vocabulary",
    "errors",
    "settings",
    "frames",
    "transports",
    "framing",
    "tables",
    "state",
    "analysis",
]
LAYERS += ["protocols", "buses", "files", "simulator", "cli", "__main__", "__init__"]
PURE = {"vocabulary", "errors", "settings", "frames", "framing", "tables", "state", "analysis", "protocols"}


def imports(path):
    """The top-level packages and the project's files that a file imports."""
    packages, files = set(), set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            packages.update(alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            packages.add(node.module.partition(".")[0])
        elif isinstance(node, ast.ImportFrom):
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                candidates = (base / f"{alias.name}.py", base.with_suffix(".py"), base / "__init__.py")
                files.add(next(candidate for candidate in candidates if candidate.exists()))
    return packages, files


def unit(path):
    return path.relative_to(LIBRARY).parts[0].removesuffix(".py")


@pytest.mark.parametrize(
    "path", sorted(LIBRARY.rglob("*.py")), ids=lambda path: str(path.relative_to(LIBRARY))
)
def test_a_library_module(path):
    packages, files = imports(path)
    assert not packages & {"homeassistant", "voluptuous", "custom_components", "batterybus"}
    used = {unit(file) for file in files}
    assert used <= set(LAYERS[: LAYERS.index(unit(path)) + 1])
    if unit(path) in PURE:
        assert not packages & {"asyncio", "time", "socket", "can"}, "no I/O and no clock"
        assert "transports" not in used
    if unit(path) == "transports":
        assert not used & {"vocabulary", "settings"}, "a transport knows no battery"


def test_the_library_and_its_protocols_have_few_loose_modules():
    assert len(list(LIBRARY.glob("*.py"))) <= 6
    assert len(list(LIBRARY.glob("protocols/*.py"))) <= 4


def test_there_is_no_cycle():
    graph = {path: imports(path)[1] for path in INTEGRATION.rglob("*.py")}
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_every_key_can_be_found_by_grep():
    tables = "".join(path.read_text() for path in LIBRARY.glob("protocols/**/*.py"))
    vocabulary = (LIBRARY / "vocabulary.py").read_text()
    assert all(f'"{key}"' in vocabulary for key in TERMS)
    keys = {key for protocol in PROTOCOLS.values() for key in protocol.keys if not split_number(key)[1]}
    assert [key for key in keys if f'"{key}"' not in (tables if is_flag(key) else vocabulary)] == []
