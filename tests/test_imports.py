"""Imports run one way, as docs/architecture.md lays out."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import sskw_opt

PACKAGE = Path(sskw_opt.__file__).parent
FLOORS = [
    {"plots"},
    {"benchmark", "optuna"},
    {"gradients", "problems", "theory"},
    {"_explain"},
    {"_front", "_search"},
    {"_run"},
    {"_legacy"},
    {"_published", "_default"},
    {"_statistics"},
    {"_core"},
]
"""A room may import from itself and from the floors below it."""
DEPTH = {room: depth for depth, rooms in enumerate(FLOORS) for room in rooms}
FILES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def folder_of(module):
    return module if FILES[module].stem == "__init__" else module.rpartition(".")[0]


def room_of(module):
    """Empty for the package's own ``__init__``, which lies above every room."""
    return [*module.split("."), ""][1]


def imports_of(module):
    """The package's modules that this one imports anywhere, inside functions too."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), folder_of(module))
            members = (f"{source}.{alias.name}" for alias in node.names)
            found.update(member if member in FILES else source for member in members)
    return found & FILES.keys()


IMPORTS = {module: imports_of(module) for module in FILES if module != "sskw_opt"}


def test_every_room_has_a_floor():
    assert set(map(room_of, IMPORTS)) == DEPTH.keys()


def test_no_room_imports_from_above_or_beside_it():
    upward = [
        (module, other)
        for module, others in IMPORTS.items()
        for other in others
        if room_of(other) != room_of(module)
        and DEPTH.get(room_of(other), -1) <= DEPTH[room_of(module)]
    ]
    assert upward == []


def test_no_modules_import_each_other():
    assert set(TopologicalSorter(IMPORTS).static_order()) >= IMPORTS.keys()  # or else CycleError
