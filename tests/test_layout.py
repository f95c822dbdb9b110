"""What is public, and what is loaded when. import-linter holds the floors: see pyproject.toml."""

import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import bikit as bk

PACKAGE = Path(bk.__file__).parent
METHODS = ["identification", "tukey", "akm", "differencing", "assortative", "transport"]
SOURCES = [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"]


def test_estimators_load_no_plotting_library():
    parts = ["tables", "network", *METHODS]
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


def test_a_package_is_entered_through_its_init():
    """Ruff's rule SLF001 does the same for the underscored attributes of objects."""
    for path in SOURCES:
        own = path.relative_to(PACKAGE).parts[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bikit."):
                package, *inside = node.module.split(".")[1:]
                names = [*inside, *(alias.name for alias in node.names)]
                assert package == own or not any(name[0] == "_" for name in names), path
