"""s3:// addresses, through boto3.

Beam's own S3 file system is not used: it connects anew for every file, takes a missing bucket for
an empty one, and retries in silence for hours.
"""

import io
import logging
import os
import re
import tempfile
import uuid
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any, BinaryIO, TypeVar

from ..alignment.errors import InputError
from .outage import Outage
from .stores import Away, Entry, Overtaken, StorageError, Unsupported, no_such_file

if TYPE_CHECKING:
    from botocore.exceptions import ClientError

T = TypeVar("T")

OPTIONS = {
    "s3_access_key_id": "aws_access_key_id",
    "s3_secret_access_key": "aws_secret_access_key",
    "s3_session_token": "aws_session_token",
    "s3_endpoint_url": "endpoint_url",
    "s3_region_name": "region_name",
    "s3_api_version": "api_version",
    "s3_verify": "verify",
}
"""Beam's options with a value, and boto3's names for them."""

_KEYS = ("aws_access_key_id", "aws_secret_access_key", "aws_session_token")
_CREDENTIALS = (
    "Check the AWS credentials, such as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and what "
    "they may do in the bucket."
)
_ENDPOINT = "Check the network, and AWS_ENDPOINT_URL if the store is not Amazon's."


class _Raced(StorageError):
    """A conditional write was refused. The object's metadata shows who wrote it."""


class S3Store:
    """Writes wait up to `patience` seconds for a store that has answered before. Reads never wait,
    so that a live source stays responsive."""

    def __init__(self, address: str, options: Mapping[str, Any], patience: float) -> None:
        try:
            import boto3.session
            from boto3.s3.transfer import TransferConfig
            from botocore.config import Config
        except ImportError:
            raise Unsupported(
                f"{address}: s3:// needs boto3. Install alignstream with its aws extra: "
                "pip install '.[aws]' in the checkout."
            ) from None
        # At debug level botocore logs the headers of requests, which hold keys.
        if (library := logging.getLogger("botocore")).level == logging.NOTSET:
            library.setLevel(max(logging.INFO, library.getEffectiveLevel()))
        settings = {name: options[flag] for flag, name in OPTIONS.items() if options.get(flag)}
        self._secrets = [settings.get(key) or os.environ.get(key.upper()) for key in _KEYS]
        self._patience = patience
        self._answered = False
        self._outage = Outage("S3")
        self._transfer = TransferConfig(use_threads=False)
        config = Config(connect_timeout=5, read_timeout=30, retries={"mode": "standard"})
        with self.faults(address):
            session: Any = boto3.session.Session()  # It builds its clients' classes as it runs.
            self.client = session.client(
                "s3", use_ssl=not options.get("s3_disable_ssl"), config=config, **settings
            )
        self._session, self._settings = session, settings

    def object_store_options(self, path: str) -> dict[str, str]:
        """The present credentials, the region and the endpoint, under object_store's names."""
        meta, given = self.client.meta, self._settings
        keys = [given.get(key) for key in _KEYS]
        with self.faults(path):
            if not keys[0] and (found := self._session.get_credentials()):
                keys = found.get_frozen_credentials()[: len(_KEYS)]
        if not keys[0]:
            raise StorageError.at(path, "no AWS credentials were found", _CREDENTIALS)
        options = {key: value for key, value in zip(_KEYS, keys, strict=True) if value}
        region = meta.region_name.replace("aws-global", "us-east-1")
        # We wait out an outage ourselves, and say so meanwhile.
        options |= {"aws_region": region, "max_retries": "2"}
        if not meta.endpoint_url.endswith(".amazonaws.com"):
            options |= {"aws_endpoint_url": meta.endpoint_url, "aws_allow_http": "true"}
        return options

    def open(self, path: str) -> BinaryIO:
        return io.BufferedReader(_Download(self, path), 1 << 18)

    def match(self, pattern: str) -> list[str]:
        bucket, slash, key = pattern.removeprefix("s3://").partition("/")
        fixed = re.split(r"[*?[]", key)[0]
        if fixed == key:
            try:
                if key:
                    self.request("head_object", pattern)
            except FileNotFoundError:
                return []
            return [pattern] if key else []
        root = f"s3://{bucket}{slash}"
        keys = [fixed + entry.name for entry in self.list_files(root + fixed)]
        if key in keys:
            return [pattern]
        return [root + name for name in keys if _matches(name.split("/"), key.split("/"))]

    def list_files(self, prefix: str) -> list[Entry]:
        place = _place(prefix)
        with self.faults(prefix):
            pages = self.client.get_paginator("list_objects_v2").paginate(
                Bucket=place["Bucket"], Prefix=place["Key"]
            )
            found = [item for page in pages for item in page.get("Contents", ())]
        self._answered = True
        return [
            Entry(item["Key"][len(place["Key"]) :], item["Size"], item["LastModified"].timestamp())
            for item in found
            if not item["Key"].endswith("/")
        ]

    def move(self, source: str, target: str) -> None:
        origin, place = _place(source), _place(target)
        self._write(source, lambda: self.client.copy(origin, **place, Config=self._transfer))
        self.delete(source)

    def delete(self, path: str) -> None:
        self._write(path, lambda: self.client.delete_object(**_place(path)))

    @contextmanager
    def create_whole(self, path: str) -> Generator[BinaryIO]:
        """An object appears only when its upload is complete, so it needs no hidden name."""

        def upload() -> None:
            # boto3 closes the stream that it is given.
            with open(os.dup(spool.fileno()), "rb") as content:
                content.seek(0)
                self.client.upload_fileobj(content, **_place(path), Config=self._transfer)

        with tempfile.TemporaryFile() as spool:
            yield spool
            spool.flush()
            self._write(path, upload)

    def version(self, path: str) -> str | None:
        return self._head(path).get("ETag")

    def replace(self, path: str, content: BinaryIO, version: str | None) -> str | None:
        from botocore.exceptions import ClientError

        mark = {"write": uuid.uuid4().hex}

        def put(**condition: str) -> str:
            content.seek(0)
            answer = self.client.put_object(
                **_place(path), Body=content, Metadata=mark, **condition
            )
            return answer["ETag"]

        def attempt() -> str:
            # Looking first serves stores that ignore conditions, and finds a write of ours whose
            # answer was lost.
            found = self._head(path)
            if {name.lower(): value for name, value in found.get("Metadata", {}).items()} == mark:
                return found["ETag"]
            if found.get("ETag") != version:
                raise Overtaken(path)
            try:
                return put(IfMatch=version) if version else put(IfNoneMatch="*")
            except ClientError as error:
                if _status(error) == 501:  # The store has no conditional writes.
                    return put()
                if _status(error) in (409, 412) or _code(error) == "NoSuchKey":
                    raise _Raced.at(path, "it was written at the same time", "Try again.") from None
                raise

        try:
            return self._write(path, attempt)
        except _Raced:
            return self._write(path, attempt)

    def _head(self, path: str) -> dict[str, Any]:
        try:
            return self.request("head_object", path)
        except FileNotFoundError:
            return {}

    def request(self, operation: str, path: str, **arguments: str) -> Any:
        with self.faults(path):
            answer = getattr(self.client, operation)(**_place(path), **arguments)
        self._answered = True
        return answer

    @contextmanager
    def faults(self, path: str) -> Generator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # botocore, s3transfer and urllib3 each have their own.
            raise self._explain(path, error) from None

    def _write(self, path: str, action: Callable[[], T]) -> T:
        def attempt() -> T:
            with self.faults(path):
                return action()

        def passing(error: Exception) -> str | None:
            return str(error).removesuffix(f". {_ENDPOINT}") if isinstance(error, Away) else None

        result = self._outage.wait_out(attempt, passing, self._patience if self._answered else 0)
        self._answered = True
        return result

    def _explain(self, path: str, error: Exception) -> OSError:
        from botocore import exceptions as errors

        reason = " ".join(str(error).split())
        for secret in filter(None, self._secrets):
            reason = re.sub(rf"(?<![\w/]){re.escape(secret)}(?!\w)", "...", reason)
        reason = reason[:300]
        if isinstance(error, errors.NoCredentialsError | errors.PartialCredentialsError):
            return StorageError.at(path, "no AWS credentials were found", _CREDENTIALS)
        if isinstance(error, errors.ParamValidationError | ValueError):
            return StorageError.at(path, reason, "Check the address and the S3 options.")
        if not isinstance(error, errors.ClientError):
            network = (errors.ConnectionError, errors.HTTPClientError, errors.IncompleteReadError)
            if isinstance(error, network):
                return Away.at(path, reason, _ENDPOINT)
            return StorageError.at(path, reason, _CREDENTIALS)
        code, status = _code(error), _status(error)
        if code == "NoSuchBucket":
            return StorageError.at(path, "there is no such bucket", "Check its name, or create it.")
        if status == 404:
            return no_such_file(path)
        if status == 412:
            return StorageError.at(path, "it was replaced while it was read", "Try again.")
        if status >= 500 or status in (408, 429) or code == "RequestTimeout":
            return Away.at(path, reason, _ENDPOINT)
        return StorageError.at(path, reason, _CREDENTIALS)


class _Download(io.RawIOBase):
    """One version of an object, read through one request for as long as the reads are in order."""

    def __init__(self, store: S3Store, path: str) -> None:
        self._store, self._path = store, path
        self._body: Any = None
        self._position = 0
        answer = store.request("get_object", path)
        self._body, self._size, self._tag = answer["Body"], answer["ContentLength"], answer["ETag"]

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError(f"{self._path}: cannot seek before the start")
        if position != self._position:
            self._hang_up()
            self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        data = self._read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def readall(self) -> bytes:
        return b"".join(iter(lambda: self._read(1 << 24), b""))

    def close(self) -> None:
        self._hang_up()
        super().close()

    def _read(self, size: int) -> bytes:
        try:
            return self._read_once(size)
        except Away:
            # A store drops a connection on which a slow reader has paused.
            self._hang_up()
            return self._read_once(size)

    def _read_once(self, size: int) -> bytes:
        if self._position >= self._size:
            return b""
        if self._body is None:
            part = {"Range": f"bytes={self._position}-", "IfMatch": self._tag}
            self._body = self._store.request("get_object", self._path, **part)["Body"]
        with self._store.faults(self._path):
            data = self._body.read(size)
        self._position += len(data)
        return data

    def _hang_up(self) -> None:
        body, self._body = self._body, None
        if body is not None:
            body.close()


def _code(error: "ClientError") -> str | None:
    return error.response.get("Error", {}).get("Code")


def _status(error: "ClientError") -> int:
    return error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)


def _place(path: str) -> dict[str, str]:
    bucket, _, key = path.removeprefix("s3://").partition("/")
    return {"Bucket": bucket, "Key": key}


def _matches(names: Sequence[str], patterns: Sequence[str]) -> bool:
    """As a local glob does: `**` is any number of folders, and no wildcard matches a first dot."""
    if not patterns or not names:
        return not patterns and not names
    hidden = names[0].startswith(".") and not patterns[0].startswith(".")
    if patterns[0] == "**":
        deeper = not hidden and (len(patterns) == len(names) == 1 or _matches(names[1:], patterns))
        return deeper or _matches(names, patterns[1:])
    return not hidden and fnmatchcase(names[0], patterns[0]) and _matches(names[1:], patterns[1:])
