"""Reading jobs: how many polls one API process answers, and whether the number of stored jobs matters."""

import asyncio
import os
import re
import time
from functools import partial
from urllib.parse import urlsplit

import numpy as np

from benchmarks.service.bench import Http, take_turns, temporary_lab
from benchmarks.service.records import add_jobs
from benchmarks.service.report import Table, milliseconds
from tests.service.problems import lasting, quick

POLL_SECONDS = 3


async def _poll(url: str, connections: int) -> list[float]:
    """Each request's seconds. Every connection asks again as soon as it has its answer."""
    address, seconds = urlsplit(url), []
    request = f"GET {address.path} HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n".encode()
    deadline = time.perf_counter() + POLL_SECONDS

    async def keep_asking() -> None:
        reader, writer = await asyncio.open_connection(address.hostname, address.port)
        while (start := time.perf_counter()) < deadline:
            writer.write(request)
            head = await reader.readuntil(b"\r\n\r\n")
            assert head.startswith(b"HTTP/1.1 200"), head
            await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
            seconds.append(time.perf_counter() - start)
        writer.close()

    await asyncio.wait_for(asyncio.gather(*(keep_asking() for _ in range(connections))), POLL_SECONDS + 30)
    return seconds


def _poll_rows(state: str, url: str) -> list[list[object]]:
    rows = []
    for connections in (1, 16):
        seconds = asyncio.run(_poll(url, connections))
        latencies = map(milliseconds, np.percentile(seconds, (50, 99)))
        rows.append([state, connections, f"{len(seconds) / POLL_SECONDS:,.0f}", *latencies])
    return rows


def status_polls() -> Table:
    cores = os.cpu_count() or 1
    with temporary_lab() as lab:
        service = lab.serve(workers=cores).wait_ready()
        client = service.client
        rows = _poll_rows("idle", f"{service.url}/v1/jobs/{client.finish(client.submit(quick()))['id']}")
        # The long jobs fill the general slots, and then a short one fills the reserved slot.
        jobs = [client.iterating(client.submit(lasting(120, size))) for size in [*[600] * cores, 40]]
        rows += _poll_rows(f"all {len(jobs)} solving", f"{service.url}/v1/jobs/{jobs[0]['id']}")
        assert all(client.job(job)["status"] == "running" for job in jobs)
    return Table("Status polls", ["slots", "connections", "polls a second", "median, ms", "p99, ms"], rows)


def stored_jobs() -> Table:
    counts = (100, 10_000)
    reads = {
        "a queued job, with its position": "/v1/jobs/{id}",
        "the newest 50": "/v1/jobs",
        "50 from the middle": "/v1/jobs?cursor={middle}",
        "50 of one status": "/v1/jobs?status=cancelled",
        "`/metrics`": "/metrics",
    }
    rows = []
    with temporary_lab() as lab:
        stores = []
        for count in counts:
            redis = lab.redis()
            api = lab.api(redis, data_dir=lab.folder / f"data-{count}")
            last = add_jobs(redis.url, queued=count // 2, cancelled=count // 2)[-1]
            stores.append((Http(api.wait_ready().url), {"id": last, "middle": count // 2 + 1}))
        for name, path in reads.items():
            actions = [partial(fetch, path.format(**places)) for fetch, places in stores]
            few, many = np.median(take_turns(actions, rounds=200, warm_up=10), axis=1)
            rows.append([name, milliseconds(few), milliseconds(many), f"{many / few:.2f}"])
    return Table("Stored jobs", ["median of a read", *(f"{count:,} jobs, ms" for count in counts), "ratio"], rows)
