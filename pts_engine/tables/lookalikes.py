"""Warns of a column that is read as labels, but looks like numbers or dates."""

import re
from collections import Counter
from typing import Any

from pts_engine.tables.dates import MONTHS
from pts_engine.tables.matching import fold

FEW_LABELS = 10
"""So few sizes or grades, such as `0.5 L`, serve well as labels."""

_MONTH = "|".join(MONTHS)
_LIKE_A_DATE = re.compile(
    r"(\d\d?[./-]\d\d?[./-]\d{4}|\d{4}[./-]\d\d?[./-]\d\d?)(\D.*)?"  # 13/1/2567
    r"|\d\d?[ ./-]+[^\W\d]{3,}[ ./-]+\d{4}"  # 13 gennaio 2024
    rf"|\d\d?[ ./-]+({_MONTH})\.?|({_MONTH})[ ./-]+\d\d?"  # 13-Jan
    r"|(fy ?)?\d{2,4}[ -]?[wq]\d\d?|[wq]\d\d?[ /-](fy ?)?\d{2,4}"  # FY24 Q1
    r"|(0\d|1[0-2])\.(19|20)\d\d"  # 04.2024
)
_LIKE_A_NUMBER = re.compile(
    r"[+-]?\d[\d.,' ]{0,20}( [^\d]{1,8}|[^\w\s][^\d]{0,7})"  # 12 kg, 12°C, but not the code 12A
    r"|[^\d]{0,5}\d[\d,' ]{0,20}[.,]\d{1,9}[^\d]{0,8}"  # Rs12.50
    r"|\d+:\d\d(:\d\d)?"  # 45:10
)
_KINDS = {
    _LIKE_A_DATE: ("a date", "Write dates in full, such as 2026-03-31"),
    _LIKE_A_NUMBER: ("a number", "Write plain numbers, with no unit"),
}


def lookalike_doubt(name: str, sample: Counter[Any]) -> str | None:
    if len(sample) <= min(FEW_LABELS, sample.total() // 2):
        return None
    for pattern, (kind, remedy) in _KINDS.items():
        alike = [cell for cell in sample if pattern.fullmatch(fold(str(cell)))]
        if 2 * len(alike) > len(sample) > 1:
            return (
                f"Column {name!r} has {alike[0]!r:.60}, which looks like {kind} but is read as a "
                f"label, so that a new value will mean nothing to a model. {remedy}, or confirm "
                "that they are labels with the option categories (--categories)."
            )
    return None
