"""Replies that are made from a job's result file."""

from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

from fastapi.responses import Response, StreamingResponse

from dspg_jobs.records import JobRecord
from dspg_service.core.context import Context
from dspg_service.core.offload import LIGHT_BYTES
from dspg_service.jobs.routes import reading_files
from dspg_service.results import rendering

_PIECE_BYTES = 1 << 20


def _pieces(file: BinaryIO) -> Iterator[bytes]:
    with file:
        while piece := file.read(_PIECE_BYTES):
            yield piece


async def rendered(
    service: Context,
    job: JobRecord,
    render: Callable[..., Iterator[bytes]],
    *arguments: Any,
    media_type: str = "application/json",
) -> Response:
    """Reply with what render(tools, the result's file name, *arguments) yields."""
    async with reading_files(service, job):
        heavy = job.result_bytes > LIGHT_BYTES
        content = await service.offload(rendering.collect, render, job.result, *arguments, heavy=heavy)
    if isinstance(content, bytes):
        return Response(content, media_type=media_type)
    # Unlinked while open, the file goes however the reply ends.
    file, size = content.open("rb"), content.stat().st_size
    content.unlink()
    return StreamingResponse(_pieces(file), headers={"Content-Length": str(size)}, media_type=media_type)
