"""Handing out values that the receiver cannot change."""

from typing import Any, NoReturn

import pandas as pd

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


class _ReadOnly(dict):
    """Unlike a MappingProxyType, it goes into JSON and into a pickle, as a plain dict."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("This mapping is read-only. Change a copy of it: dict(...).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple:
        return dict, (dict(self),)


def guarded(value: Any) -> Any:
    """A view or copy of a value through which the original cannot be changed."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.copy(deep=not _COPY_ON_WRITE)
    if isinstance(value, dict):
        return _ReadOnly({key: guarded(item) for key, item in value.items()})
    return value
