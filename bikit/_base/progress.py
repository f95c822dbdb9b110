"""The progress bar of long work."""

import os
import time
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_DELAY = 2  # seconds


def bar(total: int | None, unit: str, shown: bool = True) -> Any:
    """A bar that appears after two seconds, unless the variable TQDM_DISABLE is set."""
    if not shown or os.environ.get("TQDM_DISABLE"):  # tqdm reads it only when it is imported
        from tqdm.std import tqdm as plain

        return plain(disable=True)
    from tqdm.auto import tqdm

    return tqdm(total=total, unit=unit, delay=_DELAY, leave=False, disable=False)


def steps(items: Iterable[_Item], unit: str, total: int | None = None) -> Iterator[_Item]:
    """The items of a loop, counted on a bar if it runs long. A quick loop never loads tqdm."""
    start, rest = time.monotonic(), enumerate(items, 1)
    for done, item in rest:
        yield item
        if time.monotonic() - start > _DELAY / 4:
            with bar(total, unit) as shown:
                shown.update(done)
                for _, later in rest:
                    yield later
                    shown.update()
