"""SIGKILL for the soak's own processes."""

import random
import time
from collections import Counter
from contextlib import suppress
from itertools import cycle, islice

import psutil

from tests.service.harness import Part

VICTIMS = ("a solving process", "a worker", "an API", "Redis", "everything")
_LONGEST_OUTAGE_SECONDS = 1.0


class Chaos:
    def __init__(self, redis: Part, apis: list[Part], workers: list[Part], seed: int) -> None:
        self._redis, self._apis, self._workers = redis, apis, workers
        self._random = random.Random(seed)
        self.kills: Counter[str] = Counter()

    def plan(self, jobs: int, kills: int) -> list[tuple[int, str]]:
        """After how many accepted jobs to strike whom. Counting jobs, not seconds, treats all machines alike."""
        victims = list(islice(cycle(VICTIMS), kills))
        self._random.shuffle(victims)
        return list(zip(sorted(self._random.choices(range(jobs * 19 // 20), k=kills)), victims, strict=True))

    def strike(self, victim: str) -> None:
        self.kills[victim] += 1
        if victim == "a solving process":
            self._kill_slot()
            return
        parts = {
            "a worker": [self._random.choice(self._workers)],
            "an API": [self._random.choice(self._apis)],
            "Redis": [self._redis],
            "everything": [self._redis, *self._apis, *self._workers],
        }[victim]
        for part in parts:
            part.kill()
        time.sleep(self._random.uniform(0, _LONGEST_OUTAGE_SECONDS))
        for part in parts:
            part.start()

    def _kill_slot(self) -> None:
        """Its worker has to replace it."""
        worker = self._random.choice(self._workers).wait_ready()
        slots = [process for process in worker.family() if process.pid != worker.process.pid]
        with suppress(psutil.NoSuchProcess, IndexError):
            self._random.choice(slots).kill()
