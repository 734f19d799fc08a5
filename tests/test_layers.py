"""The library's imports follow its layers, and its keys can be found by searching the source."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from custom_components.battery_bus.batterybus.protocols import PROTOCOLS
from custom_components.battery_bus.batterybus.vocabulary import TERMS, is_flag, split_number

INTEGRATION = Path(__file__).parents[1] / "custom_components" / "battery_bus"
LIBRARY = INTEGRATION / "batterybus"
SERIAL_MAKERS = LIBRARY / "protocols" / "serial"

# A layer imports only from itself and from the layers before it.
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
    "protocols",
    "buses",
    "files",
    "simulator",
    "cli",
    "__main__",
    "__init__",
]
# These layers do no I/O and read no clock.
PURE = {"vocabulary", "errors", "settings", "frames", "framing", "tables", "state", "analysis", "protocols"}


def imports(path):
    """Return the names of the top-level packages that a file imports, and the project's files that it does."""
    packages = set()
    files = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            packages.update(alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            packages.add(node.module.partition(".")[0])
        elif isinstance(node, ast.ImportFrom):
            files.update(file_of_relative_import(path, node, alias.name) for alias in node.names)
    return packages, files


def file_of_relative_import(path, node, name):
    """Return the file from which a relative import in `path` takes a name. The name may be a module itself."""
    module_parts = (node.module or "").split(".")
    base = path.parents[node.level - 1].joinpath(*module_parts)
    candidates = (
        base / f"{name}.py",
        base / name / "__init__.py",
        base.with_suffix(".py"),
        base / "__init__.py",
    )
    return next(candidate for candidate in candidates if candidate.exists())


def layer_of(path):
    """Return the name of the library's top-level folder or module that a file belongs to."""
    return path.relative_to(LIBRARY).parts[0].removesuffix(".py")


def name_in_library(path):
    """Return a file's path within the library, as the ID of a test."""
    return str(path.relative_to(LIBRARY))


@pytest.mark.parametrize("path", sorted(LIBRARY.rglob("*.py")), ids=name_in_library)
def test_a_library_module_imports_only_what_its_layer_may(path):
    packages, files = imports(path)
    assert not packages & {"homeassistant", "voluptuous", "custom_components", "batterybus"}
    layer = layer_of(path)
    used_layers = {layer_of(file) for file in files}
    allowed_layers = set(LAYERS[: LAYERS.index(layer) + 1])
    assert used_layers <= allowed_layers
    if layer in PURE:
        assert not packages & {"asyncio", "time", "socket", "can"}, "no I/O and no clock"
        assert "transports" not in used_layers
    if layer == "transports":
        assert not used_layers & {"vocabulary", "settings"}, "a transport knows no battery"


def is_serial_maker(path):
    """Return whether a file belongs to one maker's serial protocol. relatives.py only names unread makers."""
    shared_files = (SERIAL_MAKERS / "__init__.py", SERIAL_MAKERS / "relatives.py")
    return path.is_relative_to(SERIAL_MAKERS) and path not in shared_files


@pytest.mark.parametrize("layer", ["buses", "simulator", "files", "state"])
def test_a_generic_layer_imports_no_single_serial_maker(layer):
    modules = sorted((LIBRARY / layer).rglob("*.py"))
    assert modules
    for path in modules:
        _, files = imports(path)
        assert [name_in_library(file) for file in files if is_serial_maker(file)] == [], name_in_library(path)


def test_the_library_and_its_protocols_have_few_loose_modules():
    assert len(list(LIBRARY.glob("*.py"))) <= 6
    assert len(list(LIBRARY.glob("protocols/*.py"))) <= 4


def test_there_is_no_import_cycle():
    graph = {path: imports(path)[1] for path in INTEGRATION.rglob("*.py")}
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_every_key_can_be_found_by_grep():
    tables = "".join(path.read_text() for path in LIBRARY.glob("protocols/**/*.py"))
    vocabulary = (LIBRARY / "vocabulary.py").read_text()
    assert all(f'"{key}"' in vocabulary for key in TERMS)
    for protocol in PROTOCOLS.values():
        for key in protocol.keys:
            _, number = split_number(key)
            if not number:  # a numbered key, such as cell_voltage_1, is put together at run time
                source = tables if is_flag(key) else vocabulary
                assert f'"{key}"' in source, key
