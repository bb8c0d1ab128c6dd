"""The baseline: a task that does nothing, under Celery's defaults, with Redis as broker and result backend."""

import os
import sys

from celery import Celery

from tests.service.harness import Lab, Part


def celery_app(redis_url: str) -> Celery:
    app = Celery("baseline", broker=redis_url, backend=redis_url)
    app.task(name="nothing")(_nothing)
    return app


def _nothing() -> None:
    pass


def start_worker(lab: Lab, redis_url: str) -> None:
    command = [sys.executable, "-m", __name__, redis_url]
    lab.parts.append(Part(command, dict(os.environ), lab.folder / "baseline.log", "[queues]"))


if __name__ == "__main__":
    celery_app(sys.argv[1]).worker_main(["worker", "--concurrency=1"])
