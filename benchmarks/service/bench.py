"""What the measurements share: processes, a light HTTP client, timing and problems."""

import http.client
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from tests.service.harness import Lab
from tests.service.problems import chain_samples

# Steps too short to converge, so that a solve takes as many iterations as it is allowed.
CRAWL = {"method": "paper", "alpha_min": 1e-9, "alpha_max": 1e-9, "epsilon": 0}


@contextmanager
def temporary_lab() -> Iterator[Lab]:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the processes are ended then too
    with TemporaryDirectory(prefix="dspg-bench-") as folder, Lab(folder) as lab:
        yield lab


class Http:
    """One kept connection. httpx would add about a millisecond of its own to each request."""

    def __init__(self, url: str) -> None:
        self._connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=120)

    def __call__(self, path: str, body: bytes | None = None) -> bytes:
        self._connection.request("GET" if body is None else "POST", path, body)
        response = self._connection.getresponse()
        content = response.read()
        if response.status != 200:
            raise RuntimeError(f"{path} gave {response.status}: {content[:300]!r}")
        return content


def take_turns(actions: list[Callable[[], object]], rounds: int, warm_up: int = 1) -> np.ndarray:
    """Seconds, by action and round. Turns make a slow spell of the machine fall on all actions alike."""
    seconds = np.empty((len(actions), warm_up + rounds))
    for turn in range(warm_up + rounds):
        for index, action in enumerate(actions):
            start = time.perf_counter()
            action()
            seconds[index, turn] = time.perf_counter() - start
    return seconds[:, warm_up:]


def chain_problem(variables: int, regularizers: list[dict[str, Any]], **solver: Any) -> dict[str, Any]:
    correlation = np.corrcoef(chain_samples(variables, rows=2 * variables).T)
    return {"covariance": (correlation + correlation.T) / 2, "regularizers": regularizers, "solver": solver}


def l1(strength: float) -> dict[str, Any]:
    return {"type": "l1", "lambda": strength}


def lp(p: float, strength: float) -> dict[str, Any]:
    return {"type": "lp", "p": p, "lambda": strength}
