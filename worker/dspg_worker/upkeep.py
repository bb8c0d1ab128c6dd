"""Chores that every worker does for the whole service. Two doing them at once does no harm."""

import logging
import threading
import time
from contextlib import suppress

from kombu.exceptions import KombuError
from redis import RedisError

from dspg_jobs.connection import Connection
from dspg_jobs.errors import StorageError
from dspg_jobs.settings import Settings
from dspg_jobs.storage import Storage
from dspg_jobs.tickets import celery_app, send_ticket

log = logging.getLogger("dspg.worker")

_SWEEP_SECONDS = 1.0
_MOST_TICKETS_AT_ONCE = 200


class TicketClerk:
    def __init__(self, connection: Connection, settings: Settings) -> None:
        self._connection = connection
        self._celery = celery_app(settings)

    def replace_lost_tickets(self) -> None:
        """Give every queued job a ticket: those that were requeued, and those whose ticket went astray."""
        for lane, missing in self._connection.call("missing_tickets").items():
            with suppress(KombuError, OSError):
                for _ in range(min(missing, _MOST_TICKETS_AT_ONCE)):
                    send_ticket(self._celery, lane)


def sweep(connection: Connection, storage: Storage) -> int:
    """Forget a batch of what has expired, and delete a batch of the trash. Returns how many folders went."""
    trash = connection.call("expire")
    deleted = []
    for folder in trash["folders"]:
        try:
            storage.delete_folder(folder)
            deleted.append(folder)
        except StorageError as error:
            log.warning("cannot delete files", extra={"folder": folder, "cause": error})
            connection.call("discard", folder=folder, delay=60_000)
    if deleted:
        connection.call("emptied", folders=deleted, as_of=trash["as_of"])
    return len(deleted)


def start_sweeper(connection: Connection, storage: Storage) -> None:
    """Sweep in a thread, since deleting from a slow storage must not delay the leases."""

    def keep_sweeping() -> None:
        while True:
            with suppress(RedisError):
                if sweep(connection, storage):
                    continue
            time.sleep(_SWEEP_SECONDS)

    threading.Thread(target=keep_sweeping, name="sweeper", daemon=True).start()
