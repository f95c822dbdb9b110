"""The progress bar of long work."""

import os
import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_DELAY = 2  # seconds


class _Output:
    """A line in a notebook that each write replaces. A widget would outlast the work."""

    encoding = "utf-8"
    _handle: Any = None

    def write(self, text: str) -> None:
        from IPython.display import display

        line = {"text/plain": text.strip()} if text.strip() else {}
        options: dict[str, Any] = {"raw": True, "metadata": {"bikit_progress": True}}
        if self._handle:
            self._handle.update(line, **options)
        elif line:
            self._handle = display(line, display_id=True, **options)


def bar(total: int | None, unit: str, shown: bool = True) -> Any:
    """A bar that appears after two seconds, unless the variable TQDM_DISABLE is set."""
    from tqdm import tqdm

    quiet = not shown or bool(os.environ.get("TQDM_DISABLE"))  # tqdm reads it only on import
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    place = {"file": _Output(), "position": 0, "ncols": 80} if in_notebook else {}
    return tqdm(total=total, unit=unit, delay=_DELAY, leave=False, disable=quiet, **place)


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
