import ast
import re
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import savart

SOURCE = Path(savart.__file__).parent
# A module may import from its own part and from the layers below.
LAYERS = [
    {"_errors", "_prefixes", "_types"},
    {"_checks", "_threads"},
    {"_axes"},
    {"operators", "solvers"},
    {"imaging", "problems", "simulate"},
    {"io", "plot"},
]
TOP = {"cli", "__main__"}


@cache
def nodes_of(source):
    kinds = ast.Import, ast.ImportFrom, ast.ClassDef
    return [node for node in ast.walk(ast.parse(source)) if isinstance(node, kinds)]


def depth(part):
    # What is in no list is the interface, between io and the command line.
    return next((i for i, layer in enumerate(LAYERS) if part in layer), len(LAYERS) + (part in TOP))


def imported_parts(source, package):
    """The parts of savart that `source` imports. Bare `savart` offers the whole interface."""
    for node in nodes_of(source):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        for name in names:
            root, part, *_ = *name.split("."), "__init__"
            if root == "savart" and part != "__version__":
                yield part


def breaches(source, path):
    """What the module at `path`, within savart, imports from beside or above its own part."""
    part, package = path.with_suffix("").parts[0], ".".join(["savart", *path.parent.parts])
    return [
        target
        for target in imported_parts(source, package)
        if depth(target) > depth(part)
        or (depth(target) == depth(part) < len(LAYERS) and target != part)
    ]


def test_imports_run_one_way():
    upwards = [
        f"{path.relative_to(SOURCE)} imports {target}"
        for path in SOURCE.rglob("*.py")
        for target in breaches(path.read_text(encoding="utf-8"), path.relative_to(SOURCE))
    ]
    assert upwards == []


def imports_by_module():
    for path in SOURCE.rglob("*.py"):
        parts = path.relative_to(SOURCE.parent).with_suffix("").parts
        nodes = nodes_of(path.read_text(encoding="utf-8"))
        modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        yield ".".join(parts).removesuffix(".__init__"), modules


def test_imaging_has_no_circle_and_reaches_into_no_module_of_solvers_or_operators():
    imaging = {name: used for name, used in imports_by_module() if "imaging" in name}
    assert len(list(TopologicalSorter(imaging).static_order())) > len(imaging) > 30
    below = ("savart.solvers.", "savart.operators.")
    assert not [module for used in imaging.values() for module in used if module.startswith(below)]


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for path in SOURCE.rglob("*.py")
        for node in nodes_of(path.read_text(encoding="utf-8"))
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_architecture_page_names_only_what_exists():
    page = (Path(__file__).parent.parent / "docs/architecture.md").read_text(encoding="utf-8")
    paths = [path.relative_to(SOURCE).as_posix() for path in SOURCE.rglob("*.py")]
    files = re.findall(r"`([\w/]+\.py)`", page)
    assert len(files) > 20
    assert [f for f in files if "tests/" not in f and not any(p.endswith(f) for p in paths)] == []
    code = "".join(path.read_text(encoding="utf-8") for path in SOURCE.rglob("*.py"))
    names = {name for text in re.findall(r"`([\w.]+)`", page) for name in text.split(".")}
    assert [name for name in names - {"py"} if not re.search(rf"\b{name}\b", code)] == []


@pytest.mark.parametrize(
    "source",
    [
        "from savart.operators._kernel import CellKernel",
        "from savart import imaging",
        "from savart import reconstruct",
        "from ..io import read_map",
        "import savart.plot",
        "import savart",
    ],
)
def test_every_form_of_import_is_seen(source):
    assert breaches(source, Path("solvers/_direct.py"))
