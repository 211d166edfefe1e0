"""Stored files in S3. The endpoint, region and credentials come from the `AWS_*` variables."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from obstore import exceptions
from obstore.store import S3Store

from pts_service.errors import StorageError, UnavailableError
from pts_service.registry.place import StoredFile


class Bucket:
    def __init__(self, url: str) -> None:
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL", "")
        self._store = S3Store.from_url(
            url,
            config={"endpoint": endpoint} if endpoint else {},
            client_options={"allow_http": endpoint.startswith("http://"), "timeout": "300s"},
            retry_config={"max_retries": 3, "retry_timeout": timedelta(seconds=10)},
        )

    def write(self, name: str, content: bytes) -> None:
        try:
            with _translated():
                self._store.put(name, content, use_multipart=False)
        except FileNotFoundError as error:
            raise StorageError("The bucket in PTS_STORAGE_URL does not exist.") from error

    def read(self, name: str) -> bytes:
        with _translated():
            return bytes(self._store.get(name).bytes())

    def stat(self, name: str) -> StoredFile:
        with _translated():
            found = self._store.head(name)
        return StoredFile(name, found["size"], found["last_modified"])

    def names(self) -> Iterator[str]:
        with _translated():
            for chunk in self._store.list():
                yield from (found["path"] for found in chunk)

    def delete(self, name: str) -> None:
        with _translated():
            self._store.delete(name)


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except (exceptions.PermissionDeniedError, exceptions.UnauthenticatedError) as error:
        raise StorageError("S3 refuses access. Check the credentials and their policy.") from error
    except exceptions.BaseError as error:
        reason = str(error).partition("\n")[0]
        raise UnavailableError(f"The file store is unavailable: {reason}") from error
