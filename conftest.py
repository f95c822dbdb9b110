import os

import pytest
from hypothesis import HealthCheck, settings

os.environ["TQDM_DISABLE"] = "1"  # a progress bar in a lesson's output would fail nbval
for library in ("OPENBLAS", "OMP", "MKL"):  # tests already run side by side
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=120,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the tests marked long")


def pytest_configure(config):
    config.option.nbval_sanitize_with = str(config.rootpath / "tests" / "nbval.cfg")


def pytest_collection_modifyitems(config, items):
    """Everything in tests/replication and tests/browser is long."""
    if config.getoption("--long") or os.environ.get("BIKIT_FULL"):
        return
    for item in items:
        if item.get_closest_marker("long") or item.path.parent.name in ("replication", "browser"):
            item.add_marker(pytest.mark.skip(reason="takes long: pass --long"))
