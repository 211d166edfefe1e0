"""A client's name for a request, which makes sending it again harmless."""

import hashlib
from dataclasses import dataclass
from typing import Self

from pts_engine.errors import InputError


@dataclass(frozen=True)
class Idempotency:
    key: str
    request_hash: str

    @classmethod
    def of(cls, key: str, *digests: str) -> Self:
        return cls(key, hashlib.sha256("".join(digests).encode()).hexdigest())

    def require_same(self, request_hash: str | None, earlier: str) -> None:
        if request_hash != self.request_hash:
            raise InputError(
                f"This Idempotency-Key came with a different request before, for {earlier}. "
                "Use a new key for a new request."
            )
