"""Imports point one way, and the heavy libraries stay where they belong."""

import ast
from collections import Counter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "qecsplit"
LAYERS = [
    *("parallel", "faults", "noise", "decoders", "codes", "config", "stats", "sampling", "outcomes", "crossings"),
    *(
        "clusters",
        "distances",
        "proposals",
        "problems",
        "store",
        "results",
        "pruning",
        "discovery",
        "measures",
        "passes",
        "estimators",
    ),
    *("runs", "budgets", "designs", "plots", "api", "cli"),
]
ENTRANCES = {"__init__", "__main__"}


def imports_of(path: Path) -> set[str]:
    """Full names, wherever in the file they are imported."""
    names = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return names


IMPORTS = {path.relative_to(PACKAGE).with_suffix(""): imports_of(path) for path in PACKAGE.rglob("*.py")}


def importers(library: str) -> set[str]:
    return {
        str(module) for module, names in IMPORTS.items() if any(f"{name}.".startswith(f"{library}.") for name in names)
    }


def test_every_folder_is_a_layer():
    assert {module.parts[0] for module in IMPORTS if len(module.parts) > 1} <= {*LAYERS}


@pytest.mark.parametrize("layer", LAYERS)
def test_only_later_layers_import_a_layer(layer):
    allowed = {*LAYERS[LAYERS.index(layer) :], *ENTRANCES} - ({"stats"} - {layer})
    assert {module for module in importers(f"qecsplit.{layer}") if module.split("/")[0] not in allowed} == set()


def test_one_module_imports_mpi():
    assert importers("mpi4py") == {"parallel/team"}


def test_the_commands_leave_numba_to_the_layers_below():
    assert {module for module in importers("numba") | importers("qecsplit.jit") if module.startswith("cli/")} == set()


def test_no_package_holds_much_over_a_quarter_of_the_code():
    """Each estimator is a package of its own."""
    lines = Counter()
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).parent.parts
        lines[parts[: 2 if parts[:1] == ("estimators",) else 1]] += len(path.read_text().splitlines())
    assert max(lines.values()) < lines.total() / 4


def test_every_approx_in_the_tests_says_its_absolute_tolerance():
    """Left out, it is 1e-12, which passes any of the rates that matter here."""
    calls = [
        (path.name, node.lineno, [keyword.arg for keyword in node.keywords])
        for path in Path(__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and getattr(node.func, "attr", None) == "approx"
    ]
    assert calls
    assert [call for call in calls if "abs" not in call[2]] == []
