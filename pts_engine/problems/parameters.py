"""A problem's numbers that may differ from one decision to the next."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Discriminator, Tag

from pts_engine.inventory.schedule import EVERY_DAY
from pts_engine.support.arrays import Bools, Floats, Ints, number_rows, stacked
from pts_engine.support.specification import LARGEST_NUMBER, Amount, Name, Number, Specification


class FromColumn(Specification):
    """In place of a number: each row brings its own."""

    column: Name
    default: Number | None = None
    """Stands in, with a warning, for an absent column or an empty cell."""


def _form(value: Any) -> str:
    return "<column>" if isinstance(value, dict | FromColumn) else "<number>"


# The tags keep a fault from being reported once for each member of the union.
AS_NUMBER, EITHER = Tag("<number>"), Discriminator(_form)
Tied = Annotated[FromColumn, Tag("<column>")]
AmountOrColumn = Annotated[Annotated[Amount, AS_NUMBER] | Tied, EITHER]
NumberOrColumn = Annotated[Annotated[Number, AS_NUMBER] | Tied, EITHER]

Values = Mapping[str, Floats]
"""Each parameter's value, by row."""


class Parameter(NamedTuple):
    """A number as the user stated it, and the values that it may take."""

    stated: float | FromColumn
    least: float = 0.0
    most: float = LARGEST_NUMBER
    whole: bool = False
    stock: bool = False
    """It describes today's stock, which a table of history need not have kept."""
    blank: float | None = None
    """What an empty cell plainly means, if there is no default."""
    floored: bool = False
    """Whether a cell below the least counts as that, with a warning."""
    days: bool = False
    """Whether its cells are texts of weekdays, which it holds as a set."""

    @classmethod
    def of_days(cls, column: str) -> Self:
        return cls(FromColumn(column=column), 1, EVERY_DAY, True, blank=EVERY_DAY, days=True)

    @property
    def column(self) -> str | None:
        return self.stated.column if isinstance(self.stated, FromColumn) else None

    @property
    def default(self) -> float | None:
        return self.stated.default if isinstance(self.stated, FromColumn) else self.stated

    @property
    def placeholder(self) -> float:
        """Its value in the compiled program, until a row brings one."""
        return 1.0 if self.default is None else float(self.default)

    @property
    def expected(self) -> str:
        kind = "a whole number" if self.whole else "a number"
        if self.most < LARGEST_NUMBER:
            return f"{kind} from {self.least:g} to {self.most:g}"
        return f"{kind} of at least {self.least + 0:g}" if self.least > -LARGEST_NUMBER else kind

    def allows(self, values: Floats | float) -> Any:
        within = (self.least <= values) & (values <= self.most)
        return within & (values == np.round(values)) if self.whole else within


@dataclass(frozen=True, slots=True)
class Instances:
    """What makes each row's instance of the problem its own."""

    parameters: Floats
    """(rows, the program's parameters)"""
    groups: Ints | None = None
    """Rows with the same number are solved together. They share the limits, unless the extra
    `sharing` parts them further, as `supplier` parts them into purchase orders."""
    group_names: Sequence[str] = ()
    extras: Mapping[str, Any] = field(default_factory=dict)
    """Arrays with a row for each, that the problem reads beside its parameters and that outrank
    them: such as the weekday, the stock that playing has left, and the way of ordering."""

    def __len__(self) -> int:
        return len(self.parameters)

    def values(self, names: Iterable[str]) -> dict[str, Floats]:
        """Each parameter's value by row, and the extras."""
        return dict(zip(names, self.parameters.T, strict=True), **self.extras)

    def within(self, extra: str = "") -> Ints:
        """Numbers the rows from 0 by their group, and by this extra if they have it."""
        groups = np.arange(len(self)) if self.groups is None else self.groups
        parts = self.extras.get(extra, 0 * groups).astype(np.int64)
        return number_rows(np.column_stack([groups, parts]))[1]

    def with_extras(self, extras: Mapping[str, Any]) -> Self:
        return replace(self, extras={**self.extras, **extras})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """No group reaches from one part into another."""
        parameters, groups, names = np.vstack([part.parameters for part in parts]), [], list[str]()
        for part in parts:
            if part.groups is not None:
                used, numbers = np.unique(part.groups, return_inverse=True)
                groups.append(numbers + len(names))
                names += [part.group_names[at] for at in used.tolist()]
        extras = {name: stacked([part.extras[name] for part in parts]) for name in parts[0].extras}
        return cls(parameters, np.concatenate(groups) if groups else None, names, extras)

    def take(self, rows: Ints | Bools) -> Self:
        groups = None if self.groups is None else self.groups[rows]
        extras = {name: each[rows] for name, each in self.extras.items()}
        return type(self)(self.parameters[rows], groups, self.group_names, extras)


def take_instances(instances: Instances | None, rows: Ints) -> Instances | None:
    return None if instances is None else instances.take(rows)
