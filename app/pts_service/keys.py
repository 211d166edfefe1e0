"""API keys, and who is calling."""

import hashlib
import hmac
import re
from dataclasses import dataclass
from typing import Literal, cast, get_args

from pts_engine.errors import InputError, listing

Role = Literal["admin", "planner", "actuals", "prescribe", "metrics"]


@dataclass(frozen=True)
class Caller:
    """Safe to log and to store: `str(caller)` holds no key."""

    role: Role
    fingerprint: str | None
    """The first eight hex digits of the key's SHA-256, unless the service has no keys."""

    def __str__(self) -> str:
        return f"{self.role}:{self.fingerprint}" if self.fingerprint else "anonymous"


ANONYMOUS = Caller("admin", None)
COMMAND_LINE = "command line"
"""Who did it, in a history, if it was done with `pts`."""


class Keyring:
    def __init__(self, text: str) -> None:
        """`text` is comma-separated `role:key`. Errors do not quote it, since they are logged."""
        self._callers: dict[bytes, Caller] = {}
        for number, entry in enumerate(text.split(",") if text else [], start=1):
            role, _, key = map(str.strip, entry.partition(":"))
            if role not in get_args(Role) or not re.fullmatch(r"[!-~]+", key):
                raise InputError(
                    f"Entry {number} of PTS_API_KEYS is not role:key, with a role from "
                    f"{listing(get_args(Role))} and a key in ASCII without spaces."
                )
            digest = hashlib.sha256(key.encode()).digest()
            if digest in self._callers:
                raise InputError(f"Entry {number} of PTS_API_KEYS repeats an earlier key.")
            self._callers[digest] = Caller(cast(Role, role), digest.hex()[:8])

    def __bool__(self) -> bool:
        return bool(self._callers)

    def caller(self, key: bytes) -> Caller | None:
        """The time taken tells neither how long the keys are nor which one matched."""
        offered, found = hashlib.sha256(key).digest(), None
        for digest, caller in self._callers.items():
            if hmac.compare_digest(digest, offered):
                found = caller
        return found
