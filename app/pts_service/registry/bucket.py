"""Stored files in S3. The endpoint, region and credentials come from the `AWS_*` variables."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import lru_cache

from obstore import exceptions
from obstore.store import S3Store

from pts_engine.errors import ArtifactError
from pts_service.errors import StorageError, UnavailableError
from pts_service.registry.place import StoredFile

SILENCE_SECONDS = 10
"""How long S3 may send nothing. It is silent throughout an upload, so that gets longer."""
SLOWEST_UPLOAD = 2**18
"""In bytes a second."""

# S3 and its look-alikes do not keep to the rule that 4xx is lasting and 5xx is passing.
_PASSING_CODES = re.compile("RequestTimeout|OperationAborted|SlowDown|IncompleteBody|BadDigest")
_FULL_CODES = re.compile("Quota|StorageFull|InsufficientStorage")
_ADVICE = [
    ("Token", "Renew the credentials, and restart the service."),
    ("Redirect|Region|Location|HeaderMalformed", "Set AWS_REGION to the bucket's region."),
    ("NoSuchBucket", "The bucket in PTS_STORAGE_URL does not exist."),
    ("TimeTooSkewed", "Set this machine's clock."),
    (f"{_FULL_CODES.pattern}|507", "Make room in the bucket, or raise its quota."),
    ("", "Check the credentials, their policy and PTS_STORAGE_URL."),
]


class Bucket:
    def __init__(self, url: str) -> None:
        self._url = url
        self._client = lru_cache(maxsize=8)(self._new_client)
        self._store = self._client(SILENCE_SECONDS)

    def write(self, name: str, content: bytes) -> None:
        store = self._client(SILENCE_SECONDS + len(content) // SLOWEST_UPLOAD)
        with _translated():
            store.put(name, content, use_multipart=False)

    def read(self, name: str) -> bytes:
        with _translated(wanted=name):
            return bytes(self._store.get(name).bytes())

    def stat(self, name: str) -> StoredFile:
        with _translated(wanted=name):
            found = self._store.head(name)
        return StoredFile(name, found["size"], found["last_modified"])

    def names(self) -> Iterator[str]:
        with _translated():
            for chunk in self._store.list():
                yield from (found["path"] for found in chunk)

    def delete(self, name: str) -> None:
        with _translated():
            self._store.delete(name)

    def _new_client(self, silence_seconds: int) -> S3Store:
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL", "")
        return S3Store.from_url(
            self._url,
            config={"endpoint": endpoint} if endpoint else {},
            client_options={
                "allow_http": endpoint.startswith("http://"),
                "read_timeout": timedelta(seconds=silence_seconds),
                "timeout": timedelta(seconds=silence_seconds + 300),
            },
            # Quick failures are tried again. One that took a whole silence is not.
            retry_config={
                "max_retries": 3,
                "retry_timeout": timedelta(seconds=SILENCE_SECONDS / 2),
            },
        )


@contextmanager
def _translated(wanted: str | None = None) -> Iterator[None]:
    """`wanted` is the file that the call looks for, if it may be absent."""
    try:
        yield
    except (exceptions.BaseError, OSError) as error:
        raise _meaning(str(error), wanted) from error


def _meaning(report: str, wanted: str | None) -> Exception:
    """Reads obstore's report, which is the only place where it gives S3's status and code.

    The report is not passed on: it may quote a token, and its timings would make each one new.
    """
    if "redirect without LOCATION" in report:
        return _refusal("PermanentRedirect")
    if not (status := int(_found(r"status code: (\d+)", report) or 0)):
        silent = re.search("Timeout|TimedOut", report)
        cause = _found(r'message: "(.+)"', report) or report.partition("\n")[0].split(" - ")[-1]
        return _outage("it does not answer" if silent else cause)
    code = _found(r"<Code>(\w+)</Code>", report) or f"HTTP {status}"
    if wanted and status == 404 and code != "NoSuchBucket":
        return FileNotFoundError(wanted)
    if wanted and code == "AccessDenied":
        return ArtifactError(
            f"The stored file {wanted} is missing, or may not be read. S3 answers AccessDenied to "
            "both unless the credentials have s3:ListBucket. Restore it, or check their policy."
        )
    passing = status in (408, 429) or (status >= 500 and status not in (501, 507))
    if (passing or _PASSING_CODES.match(code)) and not _FULL_CODES.search(code):
        return _outage(code)
    return _refusal(code, _found("<Message>([^<]{1,300})</Message>", report))


def _outage(cause: str) -> UnavailableError:
    return UnavailableError(f"The file store is unavailable: {cause}.")


def _refusal(code: str, message: str = "") -> StorageError:
    advice = next(advice for codes, advice in _ADVICE if re.search(codes, code))
    said = f"{code} ({message.rstrip('.')})" if message else code
    return StorageError(f"S3 refuses the request with {said}. {advice}")


def _found(pattern: str, text: str) -> str:
    match = re.search(pattern, text)
    return match[1] if match else ""
