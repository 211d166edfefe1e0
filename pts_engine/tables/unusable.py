"""A few unusable rows do not refuse a large table: they are passed over, and named."""

from collections.abc import Sequence

from pts_engine.errors import InputError
from pts_engine.support.arrays import Ints

UNUSABLE_SHARE = 0.01
"""More are no slips, but a sign that the table is misread; and losing them would move the
decisions. It also means that a table of under 100 rows must be sound."""
ROWS_NAMED = 5
"""Enough to find the pattern, in a message that can still be read."""


def are_few(count: int, rows: int) -> bool:
    return count <= UNUSABLE_SHARE * rows


def left_out(numbers: Sequence[int] | Ints, rows: int, fault: str, remedy: str) -> str:
    """The warning for leaving out these among so many rows. `fault` is that of the first.

    Raises InputError if they are too many.
    """
    if are_few(len(numbers), rows):
        return f"{fault}, so the row was left out.{likewise(numbers)}"
    share = (
        f" {len(numbers):,} of {rows:,} rows are like that, and at most {UNUSABLE_SHARE:.0%} are "
        "left out."
    )
    raise InputError(f"{fault}. {remedy}{share * are_few(1, rows)}")


def likewise(numbers: Sequence[int] | Ints) -> str:
    """A sentence on all rows but the first, if there are any."""
    if len(numbers) < 2:
        return ""
    return f" The same goes for row{'s' * (len(numbers) > 2)} {row_list(numbers[1:])}."


def row_list(numbers: Sequence[int] | Ints) -> str:
    rest = len(numbers) - ROWS_NAMED
    return ", ".join(map(str, numbers[:ROWS_NAMED])) + f" and {rest:,} more" * (rest > 0)
