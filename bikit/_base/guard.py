"""Handing out values that the receiver cannot change."""

from types import MappingProxyType
from typing import Any

import pandas as pd

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def guarded(value: Any) -> Any:
    """A view or copy of a value through which the original cannot be changed."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.copy(deep=not _COPY_ON_WRITE)
    if isinstance(value, dict):
        return MappingProxyType({key: guarded(item) for key, item in value.items()})
    return value
