"""Files in an S3-compatible bucket. boto3 finds the endpoint and the credentials in its usual places."""

import io
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

import boto3
from boto3.exceptions import Boto3Error
from boto3.s3.transfer import TransferConfig
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from dspg_jobs.errors import FileMissing, StorageError, StorageFull

_FULL = {"XMinioStorageFull", "XMinioAdminBucketQuotaExceeded", "QuotaExceeded", "InsufficientStorage"}
_PIECE_BYTES = 8 << 20


@contextmanager
def _s3_errors(name: str) -> Iterator[None]:
    try:
        yield
    except ClientError as error:
        code = error.response.get("Error", {}).get("Code")
        if code == "NoSuchKey":
            raise FileMissing(f"the file {name} is missing") from error
        if code in _FULL:
            raise StorageFull(f"the bucket is full ({code})") from error
        raise StorageError(f"S3 answers {code}") from error
    except (BotoCoreError, Boto3Error) as error:
        raise StorageError(f"S3 cannot be used ({type(error).__name__})") from error


class _Joined(io.RawIOBase):
    """Reads chunks as one file without copying them into one."""

    def __init__(self, chunks: Sequence[memoryview]) -> None:
        self._chunks = deque(chunk for chunk in chunks if chunk.nbytes)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._chunks:
            return 0
        chunk = self._chunks.popleft()
        size = min(len(buffer), chunk.nbytes)
        buffer[:size] = chunk[:size]
        if size < chunk.nbytes:
            self._chunks.appendleft(chunk[size:])
        return size


class S3Storage:
    def __init__(self, bucket: str, prefix: str) -> None:
        config = Config(connect_timeout=3, read_timeout=20, retries={"mode": "standard", "total_max_attempts": 2})
        self._client = boto3.session.Session().client("s3", config=config)
        self._bucket = bucket
        self._prefix = f"{prefix}/" if prefix else ""

    def write(self, name: str, chunks: Sequence[memoryview]) -> None:
        transfer = TransferConfig(use_threads=sum(chunk.nbytes for chunk in chunks) > _PIECE_BYTES)
        with _s3_errors(name):
            body = io.BufferedReader(_Joined(chunks))
            self._client.upload_fileobj(body, self._bucket, self._prefix + name, Config=transfer)

    def read_into(self, name: str, offset: int, buffer: memoryview) -> int:
        span = f"bytes={offset}-{offset + buffer.nbytes - 1}"
        filled = 0
        with _s3_errors(name):
            reply = self._client.get_object(Bucket=self._bucket, Key=self._prefix + name, Range=span)
            with closing(reply["Body"]) as body:
                for piece in body.iter_chunks(_PIECE_BYTES):
                    buffer[filled : filled + len(piece)] = piece
                    filled += len(piece)
        return filled

    def delete_file(self, name: str) -> None:
        with _s3_errors(name):
            self._client.delete_object(Bucket=self._bucket, Key=self._prefix + name)

    def delete_folder(self, folder: str) -> None:
        with _s3_errors(folder):
            listing = self._client.get_paginator("list_objects_v2")
            for page in listing.paginate(Bucket=self._bucket, Prefix=f"{self._prefix}{folder}/"):
                for entry in page.get("Contents", ()):
                    self._client.delete_object(Bucket=self._bucket, Key=entry["Key"])
