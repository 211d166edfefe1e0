"""Tells a table's decimal mark from its thousands mark.

Most numbers show which is which: 2,5 and 0,125 and 1.234,56 all have a decimal comma. Those
settle the ones that do not, such as 1,234, in any column of the table.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from pts_engine.tables.cells import Cells, own_type, remedy
from pts_engine.tables.columns import Column
from pts_engine.tables.field import Field
from pts_engine.tables.numerals import NUMBER, TWO_WAYS, AmbiguousError, split_unit, two_readings
from pts_engine.tables.options import DecimalMark

GLANCE_CELLS = 100
"""One clear cell shows the mark, so a small sample will do, and keeps plain columns quick."""


@dataclass(frozen=True)
class _Survey:
    """What one column's distinct numerals show."""

    unit: str
    votes: Counter[DecimalMark]
    two_ways: "pd.Series[str]"
    """The numerals that show nothing, indexed by their codes."""
    has_groups: bool
    whole_lengths: set[int]
    """How many digits its whole numbers have."""

    @classmethod
    def of(cls, cells: Cells) -> Self:
        if own_type(cells.series):
            return cls("", Counter(), pd.Series(dtype="str"), False, set())
        texts = cells.texts[~cells.spelt_missing].dropna()
        dressed = ~texts.str.fullmatch(r"[+-]?[0-9.,]+")
        units: Counter[str] = Counter()
        if dressed.any():
            bare, signs = zip(*map(split_unit, texts[dressed].tolist()), strict=True)
            texts[dressed], units = pd.array(bare, dtype="str"), Counter(signs)
        unit, count = max(units.items(), key=lambda item: item[1], default=("", 0))
        point, comma = texts.str.fullmatch(NUMBER["."]), texts.str.fullmatch(NUMBER[","])
        votes: dict[DecimalMark, int] = {".": (point & ~comma).sum(), ",": (comma & ~point).sum()}
        return cls(
            unit if 2 * count > len(texts) else "",
            +Counter(votes),
            texts[texts.str.fullmatch(TWO_WAYS)],
            bool(texts.str.contains(r"[.,][0-9]{3}[.,]").any()),
            set(texts[texts.str.fullmatch("[0-9]+")].str.len().unique()),
        )

    @classmethod
    def at_a_glance(cls, cells: Cells) -> Self:
        """Only whether a sample of plain numbers shows a decimal point."""
        points = (
            c for c in cells.sample(GLANCE_CELLS) if "." in c and not re.fullmatch(TWO_WAYS, c)
        )
        votes: Counter[DecimalMark] = Counter("." for _ in points)
        return cls("", votes, pd.Series(dtype="str"), False, set())

    @property
    def shuns_groups(self) -> bool:
        """Whether it has long amounts with no thousands mark. Codes are all of one length."""
        return len(self.whole_lengths) > 1 and max(self.whole_lengths) > 4

    def groups_under(self, decimal: DecimalMark) -> bool:
        return self.has_groups or not self.two_ways.str.contains(decimal, regex=False).all()


def number_fields(
    columns: Mapping[str, Cells], stated: DecimalMark | None, delimiter: str | None
) -> dict[str, Field]:
    surveys = _surveys(columns, stated)
    shown = {stated} if stated else {mark for each in surveys.values() for mark in each.votes}
    common = next(iter(shown)) if len(shown) == 1 else None
    grouped = bool(stated or (common and any(s.groups_under(common) for s in surveys.values())))
    # Points are decimal unless shown otherwise. But semicolons come from countries where they
    # set off thousands, so there it takes a sign that the file does not.
    ungrouped = any(each.shuns_groups for each in surveys.values())
    trust_points = "," not in shown and (delimiter != ";" or ungrouped)
    needs_mark = any(not each.two_ways.empty for each in surveys.values())

    fields = {}
    for name, survey in surveys.items():
        cells, decimal = columns[name], common or _own_mark(survey)
        groups = grouped or bool(decimal and survey.groups_under(decimal))
        column = Column(name, "number", decimal, groups, survey.unit)
        if decimal is None and needs_mark and trust_points:
            field = replace(Field.read(replace(column, decimal="."), cells), assumed=True)
            # 980 beside 1.250 is how thousands would look.
            likely = delimiter in (";", "\t") or bool(survey.whole_lengths - {1})
            if likely and not (field.fault or survey.two_ways.empty):
                field = replace(field, doubt=_doubt(column, cells, survey, " The first was taken."))
        elif decimal is None and not survey.two_ways.empty:
            field = Field(column, cells.series, fault=_doubt(column, cells, survey))
        else:
            field = Field.read(column, cells)
        fields[name] = field
    return fields


def _surveys(columns: Mapping[str, Cells], stated: DecimalMark | None) -> dict[str, _Survey]:
    """Plain numbers can show nothing but a decimal point. So a glance at them is enough if that
    is the table's mark, or if they have no point at all."""
    plain = {name: cells for name, cells in columns.items() if cells.plain_type == "number"}
    surveys = {
        name: _Survey.at_a_glance(cells) if name in plain else _Survey.of(cells)
        for name, cells in columns.items()
    }
    shown = {stated} if stated else {mark for each in surveys.values() for mark in each.votes}
    if shown == {"."} or (len(plain) == len(columns) and not any(map(_has_point, plain.values()))):
        return surveys
    return surveys | {name: _Survey.of(cells) for name, cells in plain.items()}


def _has_point(cells: Cells) -> bool:
    return bool(cells.series.str.contains(".", regex=False).any())


def _own_mark(survey: _Survey) -> DecimalMark | None:
    """Where columns disagree, each goes by its own numerals, if enough of them tell."""
    if len(survey.votes) == 1 and survey.votes.total() >= len(survey.two_ways):
        return next(iter(survey.votes))
    return None


def _doubt(column: Column, cells: Cells, survey: _Survey, outcome: str = "") -> str:
    code, numeral = survey.two_ways.index[0], survey.two_ways.iloc[0]
    return (
        f"{cells.place(code, column.name)} has {numeral!r}, which may be {two_readings(numeral)}."
        f"{outcome} {remedy(column, AmbiguousError())}"
    )
