"""Finds a label among the known ones, however a spreadsheet or JSON has respelt it."""

from collections.abc import Hashable, Sequence
from functools import cached_property

from pts_engine.tables.columns import BOOLEANS
from pts_engine.tables.matching import Matcher, fold


class Labels:
    def __init__(self, known: Sequence[str]) -> None:
        self._known = known
        self._places: dict[str | None, int] = {label: at for at, label in enumerate(known)}

    def place_of(self, label: str) -> int:
        """The label's place, or -1."""
        if label in self._places:
            return self._places[label]
        by_spelling, by_meaning = self._matchers
        return self._places.get(by_spelling.find(label) or by_meaning.find(label), -1)

    @cached_property
    def _matchers(self) -> tuple[Matcher, Matcher]:
        return Matcher(self._known), Matcher(self._known, _meaning)


def _meaning(label: str) -> Hashable:
    """Equal for 7, 07 and 7.0, as spreadsheets and JSON turn one into another; and for yes/true."""
    word = fold(label)
    whole, point, fraction = word.partition(".")
    if whole.isdecimal():
        return whole.lstrip("0"), (point + fraction).rstrip("0").rstrip(".")
    return BOOLEANS.get(word, word) if len(word) > 1 else word
