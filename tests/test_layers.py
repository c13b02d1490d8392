"""Each layer imports only those before it, as docs/architecture.md says."""

import ast
import importlib.util
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "jaxinv"


def layers():
    """The first column of the manual's table, which is the one place that gives the order."""
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    table = page.split("## Layers")[1].split("\n## ")[0]
    return ["_arrays", *re.findall(r"^\| `(\w+)` \|", table, re.MULTILINE)]


def imported(source, package):
    """The parts of jaxinv that the source imports, anywhere in it. "" is the whole package."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    return {[*name.split("."), ""][1] for name in names if name.split(".")[0] == "jaxinv"}


def imports_by_file():
    for path in sorted(PACKAGE.rglob("*.py")):
        parts = path.relative_to(ROOT).with_suffix("").parts
        if not parts[1].startswith("__"):
            yield parts, imported(path.read_text(encoding="utf-8"), ".".join(parts[:-1]))


def test_every_form_of_import_is_seen():
    source = (
        "import numpy, jaxinv, jaxinv.kkt\n"
        "from . import _sibling\n"
        "from .. import io, Grid\n"
        "from ..physics._base import Model\n"
        "def late():\n"
        "    from jaxinv.verify import compare\n"
    )
    expected = {"", "kkt", "linear", "io", "Grid", "physics", "verify"}
    assert imported(source, "jaxinv.linear") == expected


def test_the_manual_names_every_layer():
    assert set(layers()) == {parts[1] for parts, _ in imports_by_file()}


def test_imports_follow_the_layers():
    order = layers()
    upward = {
        ".".join(parts): later
        for parts, used in imports_by_file()
        if (later := used - set(order[: order.index(parts[1]) + 1]))
    }
    assert not upward


def test_geometry_physics_and_files_know_nothing_of_inversion():
    allowed = {
        "geometry": {"_arrays"},
        "physics": {"_arrays", "solvers", "geometry"},
        "io": {"_arrays", "solvers", "geometry"},
    }
    strays = {
        ".".join(parts): others
        for parts, used in imports_by_file()
        if parts[1] in allowed and (others := used - allowed[parts[1]] - {parts[1]})
    }
    assert not strays
