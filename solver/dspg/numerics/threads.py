"""The threads of a solve. It may use as many as BLAS is allowed when it begins, so `threadpoolctl` governs both."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Outcome = TypeVar("_Outcome")

# Smaller factorisations lose more to BLAS's synchronisation than they gain from a second thread.
SMALLEST_BLAS_BLOCK = 700

_allowed: ContextVar[int] = ContextVar("threads", default=0)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), "dspg")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


@contextmanager
def threads_for(size: int) -> Iterator[None]:
    """Leave BLAS its threads only for large blocks. `side_by_side` may use them in any case."""
    with ExitStack() as stack:
        count = _allowed.get() or min((each.num_threads for each in _blas().lib_controllers), default=1)
        stack.callback(_allowed.reset, _allowed.set(count))
        if size < SMALLEST_BLAS_BLOCK and count > 1:
            stack.enter_context(_blas().limit(limits=1))
        yield


def thread_count() -> int:
    return max(_allowed.get(), 1)


def side_by_side(function: Callable[[_Item], _Outcome], items: Iterable[_Item]) -> list[_Outcome]:
    """`map`, over the solve's threads. The function must spend its time in kernels, which let go of the GIL."""
    items = list(items)
    count = max(min(thread_count(), len(items)), 1)

    def share(number: int) -> list[_Outcome]:
        return [function(item) for item in items[number::count]]

    others = [_pool().submit(share, number) for number in range(1, count)]
    try:
        shares = [share(0), *(other.result() for other in others)]
    finally:
        wait(others)
    return [shares[place % count][place // count] for place in range(len(items))]
