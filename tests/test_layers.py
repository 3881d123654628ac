import ast
from pathlib import Path

import savart

SOURCE = Path(savart.__file__).parent
# A module may import from its own part and from the layers below.
LAYERS = [
    {"_errors", "_types"},
    {"_checks", "_threads"},
    {"operators", "solvers"},
    {"imaging", "problems", "simulate"},
    {"io", "plot"},
]
TOP = {"cli", "__main__"}


def depth(part):
    # What is in no list is the interface, between io and the command line.
    return next((i for i, layer in enumerate(LAYERS) if part in layer), len(LAYERS) + (part in TOP))


def test_imports_run_one_way():
    upwards = []
    for path in SOURCE.rglob("*.py"):
        part = path.relative_to(SOURCE).with_suffix("").parts[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("savart."):
                target = node.module.split(".")[1]
                is_beside = depth(target) == depth(part) < len(LAYERS) and target != part
                if is_beside or depth(target) > depth(part):
                    upwards.append(f"{path.relative_to(SOURCE)} imports {node.module}")
    assert upwards == []
