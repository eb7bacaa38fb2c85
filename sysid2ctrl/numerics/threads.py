"""One BLAS thread while we compute.

Our matrices are small, so threads cost more than they give, and the order of their sums would make
results depend on the machine's number of cores.
"""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks for libraries)
from threadpoolctl import ThreadpoolController

P = ParamSpec("P")
T = TypeVar("T")

_WITHIN = ContextVar("single threaded", default=False)


@cache
def _controller() -> Any:
    # glibc hands memory back after nearly every temporary array, and faults it in again for the next, until one large
    # block has been freed.
    bytes(16 << 20)
    return ThreadpoolController()


def single_threaded(function: Callable[P, T]) -> Callable[P, T]:
    """Run `function` with BLAS held to one thread."""

    @wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> T:
        if _WITHIN.get():
            return function(*args, **kwargs)
        token = _WITHIN.set(True)
        try:
            with _controller().limit(limits=1, user_api="blas"):
                return function(*args, **kwargs)
        finally:
            _WITHIN.reset(token)

    return limited
