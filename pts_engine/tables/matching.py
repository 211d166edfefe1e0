"""Matches names and labels in spite of letter case, outer spaces and Unicode form."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable

from pts_engine.support.records import record


@record
class Stranger:
    """A series that a model does not know."""

    keys: dict[str, str]
    nearest: dict[str, str] | None
    """The same keys, with each unknown label as the known one that it may be a misspelling of."""


def fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()


def words_of(name: str) -> str:
    """`order date` for `OrderDate` and `order_date`."""
    return " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


class Matcher:
    """Finds the known name that a text stands for. A loose match must be the only one."""

    def __init__(self, names: Iterable[str], key: Callable[[str], Hashable] = fold) -> None:
        self._key = key
        self._alike: dict[Hashable, list[str]] = {}
        for name in names:
            self._alike.setdefault(key(name), []).append(name)

    def find(self, text: str) -> str | None:
        alike = self._alike.get(self._key(text), [])
        if len(alike) == 1:
            return alike[0]
        return text if text in alike else None
