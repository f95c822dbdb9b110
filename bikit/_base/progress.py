"""The progress bar of long work."""

import os
from typing import Any


def bar(total: int, unit: str, shown: bool = True) -> Any:
    """A bar that appears after two seconds, unless the variable TQDM_DISABLE is set."""
    if not shown or os.environ.get("TQDM_DISABLE"):  # tqdm's notebook bar ignores that variable
        from tqdm.std import tqdm as plain

        return plain(disable=True)
    from tqdm.auto import tqdm

    return tqdm(total=total, unit=unit, delay=2, leave=False)
