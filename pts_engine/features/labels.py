"""Finds a label among the known ones, however a spreadsheet or JSON has respelt it."""

from collections.abc import Sequence
from functools import cached_property

from pts_engine.tables.columns import meaning
from pts_engine.tables.matching import Matcher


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
        return Matcher(self._known), Matcher(self._known, meaning)
