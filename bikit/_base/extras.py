"""Optional dependencies, which are imported only by what needs them."""

from importlib import import_module
from typing import Any

from bikit.errors import DataError


def require(module: str, extra: str) -> Any:
    """The module, or an error that names the extra which brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f"This needs the package {module.split('.')[0]}. Install bikit with its extra "
            f"'{extra}': in bikit's folder, run pip install \".[{extra}]\"."
        ) from error


class MissingExtra(DataError, ImportError):
    """Callers may catch it as either."""
