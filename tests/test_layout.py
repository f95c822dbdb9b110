"""The rules that keep the package's parts apart."""

import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import bikit as bk

PACKAGE = Path(bk.__file__).parent
METHODS = ["identification", "tukey", "akm", "differencing", "assortative", "transport"]
LAYER = {"tables": 1, "network": 1, **dict.fromkeys(METHODS, 2), "classroom": 3, "cli": 3}
SOURCES = [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"]


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("bikit"):
            yield from (f"{node.module}.{name.name}".split(".")[1] for name in node.names)


def test_imports_run_one_way():
    for path in SOURCES:
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for part in set(imported_parts(path)) & LAYER.keys() - {own}:
            assert LAYER[part] < LAYER.get(own, 0) or own in ("cli", "__main__"), (
                f"{path} imports {part}"
            )


def test_estimators_load_no_plotting_library():
    parts = [name for name in bk.__all__ if name in LAYER and LAYER[name] < 3]
    code = f"import sys, bikit; [getattr(bikit, p) for p in {parts}]; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "bikit.tukey" in loaded
    assert not {"matplotlib", "ipywidgets", "networkx"} & set(loaded)


@pytest.mark.parametrize(
    "name",
    sorted(
        name
        for path in SOURCES
        if "._"
        not in (
            name := ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
                ".__init__"
            )
        )
    ),
)
def test_public_modules_list_documented_names(name):
    module = importlib.import_module(name)
    for public in module.__all__:
        assert getattr(module, public).__doc__, public
