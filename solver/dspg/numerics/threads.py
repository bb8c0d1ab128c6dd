"""How many BLAS threads a solve uses."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# Smaller factorisations lose more to synchronisation than they gain from a second thread.
_SMALLEST_PARALLEL_BLOCK = 700


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def threads_for(size: int) -> AbstractContextManager[Any]:
    """One thread for small blocks; for large ones, as many as the process already allows."""
    return nullcontext() if size >= _SMALLEST_PARALLEL_BLOCK else _controller().limit(limits=1, user_api="blas")
