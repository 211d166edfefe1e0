"""The periods ahead, for each line and in total."""

from functools import cached_property

import numpy as np

from pts_engine.buying.coming import Buying
from pts_engine.buying.futures import FUTURES, Futures, Played, summarised
from pts_engine.buying.results import PeriodOutlook
from pts_engine.deciding.outlook import Outlook
from pts_engine.errors import InputError, listing
from pts_engine.features.series.items import name_of
from pts_engine.prescribing import on_threads
from pts_engine.support.arrays import Floats, Ints

MOST_PERIODS = 366
DECISIONS, PLAYED = 300_000, (1, 32)
"""By default, as many futures are played as take about so many decisions, within these bounds."""
FEW_PLAYED = 16
"""Fewer do not show a tenth and a ninth tenth."""


class Projection:
    """What the model's own ordering is expected to bring. Get one from `MetaPolicy.project`.

    Attributes:
        keys: Those of each line.
        paths: In how many futures the model decided. The ranges of orders and spending are theirs.
        warnings: About the projection as a whole, and then about its lines.
    """

    def __init__(self, buying: Buying, played: Played, paths: int) -> None:
        self.keys, self.paths, self._played = buying.keys, paths, played
        self._dates = [buying.date(at) for at in range(len(played.totals))]
        self.warnings = [*buying.warnings, *_about_lines(buying)]
        if paths < FEW_PLAYED:
            self.warnings.append(
                f"The model decided in only {paths} future{'s' * (paths > 1)}, so the ranges of "
                "orders, spending and stock are too narrow. Ask for more paths, or for fewer lines."
            )

    @cached_property
    def totals(self) -> list[PeriodOutlook]:
        """Over all lines. The ranges take their demands to be independent."""
        return self._outlooks(summarised(self._played.totals))

    def line(self, place: int) -> list[PeriodOutlook]:
        """One line's periods.

        Args:
            place: Its place in `keys`.

        Returns:
            An outlook for each period.
        """
        return self._outlooks(self._played.lines[place])

    def _outlooks(self, figures: Floats) -> list[PeriodOutlook]:
        periods = zip(self._dates, figures.tolist(), strict=True)
        return [PeriodOutlook(date, *(Outlook(*n) for n in each)) for date, each in periods]


def project(
    buying: Buying, periods: int, paths: int | None, first: Floats | None = None
) -> Projection:
    """`first` has the orders of the first period, if they are settled."""
    for name, value, most in (("periods", periods, MOST_PERIODS), ("paths", paths, FUTURES)):
        if (value, name) != (None, "paths") and not (type(value) is int and 1 <= value <= most):
            raise InputError(f"{name} must be a whole number from 1 to {most}, not {value!r}.")
    decider, count = buying.decider, len(buying.records)
    played = paths or int(np.clip(DECISIONS // (count * periods), *PLAYED))
    # A later period may have longer to go until its next order, and its delivery, than this one.
    system = buying.request.rows.system
    assert system is not None
    weekdays = (system._replace(weekday=0 * system.weekday + day) for day in range(7))
    longest = np.max([each.longest_protection for each in weekdays], axis=0)
    ahead = periods + longest - system.longest_protection
    extras = {"ahead": ahead} | ({} if first is None else {"first orders": first})
    parts = decider.parts(buying.request._replace(rows=buying.request.rows.with_extras(**extras)))

    def play(places: Ints) -> Played:
        rows, seed = parts.rows.take(places), int(places[0])
        return Futures(
            decider, rows, lambda at: parts.ready(places[at]), periods, played, seed
        ).play()

    found = list(on_threads(play, parts.places, count * played))
    lines = np.concatenate([each.lines for each in found])[np.argsort(np.concatenate(parts.places))]
    return Projection(buying, Played(lines, np.sum([each.totals for each in found], 0)), played)


def _about_lines(buying: Buying) -> list[str]:
    rows_of: dict[str, list[int]] = {}
    for row, texts in sorted(buying.request.warnings.items()):
        for text in texts:
            rows_of.setdefault(text, []).append(row)
    named = (
        (listing((name_of(buying.records, row) for row in rows), 3), text)
        for text, rows in rows_of.items()
    )
    return [f"For {names}: {text}" for names, text in named]
