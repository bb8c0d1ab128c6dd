"""Celery messages. Each is a ticket that tells one worker to claim the oldest job of a lane.
A job of many steps has one ticket at a time: whoever claims a step sends the next.

The records hold the truth, so a ticket too many does nothing, and a lost one shows as a lane with more jobs
than tickets. That needs no late acknowledgement and no visibility timeout, under which long jobs run twice.
"""

import ssl
from typing import Any
from urllib.parse import parse_qs, urlsplit

from celery import Celery

from dspg_jobs.connection import TIMEOUT_SECONDS
from dspg_jobs.records import Lane
from dspg_jobs.settings import Settings

SOLVE_TASK = "dspg.solve_next"


def queue_of(lane: Lane) -> str:
    return f"dspg:tickets:{lane}"


def _broker(url: str) -> dict[str, Any]:
    """Celery spells a socket and TLS differently from redis-py."""
    parts = urlsplit(url)
    query = {name: values[-1] for name, values in parse_qs(parts.query).items()}
    database = query.get("db", "0" if parts.scheme == "unix" else parts.path.strip("/") or "0")
    if parts.scheme == "unix":
        return {"broker_url": f"redis+socket://{parts.netloc}{parts.path}?virtual_host={database}"}
    tls = {"ssl_cert_reqs": ssl.CERT_REQUIRED} | {name: query[name] for name in query if name.startswith("ssl_")}
    return {
        "broker_url": f"redis://{parts.netloc}/{database}",
        "broker_use_ssl": tls if parts.scheme == "rediss" else None,
    }


def celery_app(settings: Settings) -> Celery:
    app = Celery("dspg", set_as_current=False)
    app.conf.update(
        **_broker(settings.redis_address()),
        broker_transport_options={
            "ack_emulation": False,
            "priority_steps": [0],
            "socket_timeout": TIMEOUT_SECONDS,
            "socket_connect_timeout": TIMEOUT_SECONDS,
            "max_retries": 0,
        },
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        broker_channel_error_retry=True,
        accept_content=["json"],
        task_ignore_result=True,
        task_publish_retry=False,
        worker_cancel_long_running_tasks_on_connection_loss=True,
        worker_enable_remote_control=False,
    )
    return app


def send_ticket(app: Celery, lane: Lane) -> None:
    """Blocks for as long as Redis's time-out, at worst."""
    app.send_task(SOLVE_TASK, args=(lane,), queue=queue_of(lane), ignore_result=True)
