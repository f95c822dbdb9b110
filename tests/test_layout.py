"""What is public, and what is loaded when. import-linter holds the floors: see pyproject.toml."""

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
