"""Waiting out an outage."""

import logging
import math
import time
from collections.abc import Callable
from typing import TypeVar

from redis import RedisError

from dspg_jobs.errors import FileMissing, StorageError, StorageFull, UnreadableFile

log = logging.getLogger("dspg.worker")
T = TypeVar("T")

_STORAGE_PATIENCE_SECONDS = 60


def _retry(action: Callable[[], T], outage: type[Exception], seconds: float) -> T:
    deadline, warned = time.monotonic() + seconds, False
    while True:
        try:
            return action()
        except (FileMissing, StorageFull, UnreadableFile):
            raise
        except outage as error:
            if time.monotonic() > deadline:
                raise
            if not warned:
                log.warning("waiting out an outage", extra={"cause": error})
            warned = True
            time.sleep(0.25)


def despite_redis_outage(action: Callable[[], T]) -> T:
    """Keep trying for ever: without Redis there is no other work either."""
    return _retry(action, RedisError, math.inf)


def despite_storage_outage(action: Callable[[], T]) -> T:
    return _retry(action, StorageError, _STORAGE_PATIENCE_SECONDS)
