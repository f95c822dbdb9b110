"""Holding BLAS to one thread. On a busy machine its threads make small solves far slower."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy has its own BLAS, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def single(wanted: bool = True) -> AbstractContextManager[Any]:
    return _controller().limit(limits=1) if wanted else nullcontext()
