"""Draws from each part of a table all that training needs of it, which is bounded by counts."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pts_engine.features.series import lags
from pts_engine.features.series.panel import Panel
from pts_engine.features.series.parts import Part
from pts_engine.features.series.reader import SeriesReader
from pts_engine.features.series.state import SeriesState
from pts_engine.method import Method
from pts_engine.policies.series.forecasts import LEVELS
from pts_engine.policies.series.paths import own_quantiles
from pts_engine.rows import Points, Rows
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Bools, Floats, Ints, number_rows, thinned
from pts_engine.support.parallel import Runner, seed_for
from pts_engine.training.budget import haste
from pts_engine.training.series.surveying import SeriesTable

MOST_POINTS = 450_000
"""That policies learn from. Their features take about 300 MB, and more add little."""
COPIED_POINTS, MOST_COPIES = 150_000, 4
"""To learn several distances ahead, an outcome is seen from more than one while points are few."""
CORRELATED_POINTS = 12_000
"""They give a correlation to within a few hundredths."""
MOST_HELD_OUT, MOST_FOR_OTHERS, MOST_FOR_HIGHS = 120_000, 6_000, 600
"""The points that are held out, so that scoring takes about as long as fitting: with the built-in
policies on orders; with others; and where every row takes a general solver."""
MOST_HELD_OUT_ROWS = 60_000
"""The trees gain nothing from more."""
MOST_PLAYED = 20_000
"""Rows with stock are played some forty times, by every policy and way of ordering."""
WANTED_UNITS, WANTED_WITH_STOCK = 300, 30
"""A sample leaves out periods rather than have fewer series, or groups of them, than this. Stock
needs long runs of periods, so it makes do with fewer."""
KEPT_CELLS = 150_000
"""A model keeps the periods that its features read, or all of a panel as small as this."""


class KnownPoints(NamedTuple):
    """Points with their outcomes."""

    points: Points
    periods: Ints
    outcomes: Floats
    sales: Floats
    """NaN unless it sold out."""
    informed: Bools
    """Whether anything was known before it, of its series or of any other."""

    def take(self, places: Bools) -> "KnownPoints":
        return KnownPoints._make([self.points.take(places), *(each[places] for each in self[1:])])


@dataclass(frozen=True)
class Sample:
    points: KnownPoints
    """In the order of their periods."""
    held_out: Rows
    share: float
    """Of each period's rows, those that are held out."""
    warnings: list[str]
    joint: Rows | None
    """If a row's points are solved together: some rows, with an outcome for each point."""
    own_pasts: Floats
    """(folds and last all rows, series, levels)"""
    tail: SeriesState


@dataclass(frozen=True)
class _Wanted:
    reader: SeriesReader
    seed: int
    steps: int
    stops: Ints
    furthest: int
    copies: int
    point_share: float
    joint_share: float
    series: Bools
    periods: Ints
    ahead: Ints
    """The series and the periods to hold out, and from how far before each of those is seen."""
    tail: int


def draw_sample(
    table: SeriesTable, solver: Solver, method: Method, built_in: bool, run: Runner
) -> Sample:
    """`built_in` says whether all policies are made for series, and so are quick."""
    state, furthest = table.state, table.series.horizon + table.steps - 1
    count, named = len(state.featurizer.layout.outcomes) * table.steps, state.panel
    joint = table.steps > 1 or (count > 1 and not solver.problem.separable)
    random = np.random.default_rng(seed_for(method.seed, "held out"))
    series, periods = _held_out(table, _most_held_out(table, solver, method, built_in), random)
    kept = max(state.featurizer.rhythm.window + state.horizon, KEPT_CELLS // len(named.keys))
    wanted = _Wanted(
        table.reader.knowing(replace(state, panel=Panel.empty(0, 0))),
        method.seed,
        table.steps,
        stops=np.append(table.starts, state.trained_until + 1),
        furthest=furthest,
        copies=int(np.clip(COPIED_POINTS // table.cells, 1, min(furthest, MOST_COPIES))),
        point_share=MOST_POINTS / table.cells,
        joint_share=joint * (CORRELATED_POINTS // count + 20) / table.counts.sum(),
        series=series,
        periods=periods,
        # A period's rows are all asked for at one time, as they may share limits.
        ahead=random.integers(1, 2 if table.steps > 1 else table.series.horizon + 1, len(periods)),
        tail=state.trained_until + 1 - kept,
    )
    own_pasts: Any = np.full((len(wanted.stops), len(named.keys), len(LEVELS)), np.nan, np.float32)
    points, held_out, joints, tail = [], [], [], None
    partitions = [at for at, (members, _) in table.parts.stored.items() if len(members)]
    results = run.stream(
        ((_draw, table.parts[at], wanted, at) for at in partitions), len(partitions)
    )
    for at, (drawn, rows, together, pasts, panel) in zip(partitions, results, strict=True):
        members = table.parts.stored[at][0]
        tail = tail or named.take(np.arange(len(named.keys)), panel.first, panel.stop)
        tail.put(members, panel)
        own_pasts[:, members] = pasts
        points.append(drawn)
        held_out += [rows] if rows else []
        joints += [together] if together else []

    assert tail is not None
    rows = replace(Rows.joined(held_out).by_period(), left_out=table.typical.left_out)
    total = int(table.counts[table.periods >= table.starts[0]].sum())
    said = f"The figures are from a sample: {len(rows):,} of {total:,} held-out rows."
    return Sample(
        _by_period(points),
        rows,
        len(rows) / int(table.counts[np.isin(table.periods, periods)].sum()),
        [said] * (len(rows) < total),
        Rows.joined(joints).by_period() if joints else None,
        own_pasts,
        replace(state, panel=tail),
    )


def _by_period(parts: list[KnownPoints]) -> KnownPoints:
    """Empties `parts` as it goes, so that the points are not held twice."""

    def arrays(known: KnownPoints) -> list[Any]:
        return [known.points.features, known.points.series, known.points.scales, *known[1:]]

    places = np.argsort(np.concatenate([each.periods for each in parts]), kind="stable").argsort()
    names = parts[0].points.names
    whole = [np.empty((len(places), *each.shape[1:]), each.dtype) for each in arrays(parts[0])]
    while parts:
        part = parts.pop()
        places, last = np.split(places, [len(places) - len(part.periods)])
        for target, values in zip(whole, arrays(part), strict=True):
            target[last] = values
    features, series, scales, *others = whole
    return KnownPoints(Points(features, names, series, scales), *others)


def _most_held_out(table: SeriesTable, solver: Solver, method: Method, built_in: bool) -> int:
    points = MOST_HELD_OUT if built_in else MOST_FOR_OTHERS
    rows = min(points // (table.steps * len(table.reader.outcomes)), MOST_HELD_OUT_ROWS)
    if table.steps > 1:  # The points of a path share much of their work.
        rows = min(2 * rows, MOST_PLAYED)
    rows = rows if solver.has_shortcut else min(rows, MOST_FOR_HIGHS)
    return max(int(rows * haste(method)), 100)


def _held_out(table: SeriesTable, most: int, random: np.random.Generator) -> tuple[Bools, Ints]:
    """Whole series, or whole groups of them; and if those are too long, only some periods."""
    paths = table.steps > 1
    later, keys = table.periods >= table.starts[0], table.state.panel.keys
    periods, share = table.periods[later], most / table.counts[later].sum()
    if share >= 1:
        return np.ones(len(keys), bool), periods
    units = number_rows(table.reader.terms.units)[1]
    count = int(units.max()) + 1
    wanted = min(count, WANTED_WITH_STOCK if paths else WANTED_UNITS)
    fewest = min(len(periods), (4 if paths else 2) * len(table.starts))
    length = int(np.clip(share * count / wanted * len(periods), fewest, len(periods)))
    chosen = max(int(share * count * len(periods) / length), 1)
    # One series is sure to have a row in these periods, however many others have ended.
    first = units[table.latest_series]
    ranks = np.where(np.arange(count) == first, -1, random.permutation(count))
    # Stock is carried over, so its periods must follow each other.
    earlier = (
        periods[-length:-1] if paths else random.choice(periods[:-1], length - 1, replace=False)
    )
    return ranks.argsort().argsort()[units] < chosen, np.sort(np.append(earlier, periods[-1]))


def _draw(
    part: Part, wanted: _Wanted, partition: int
) -> tuple[KnownPoints, Rows | None, Rows | None, Floats, Panel]:
    state, rows = part.open()
    reader, panel = wanted.reader.knowing(state), state.panel
    random = np.random.default_rng(seed_for(wanted.seed, "lines", partition))
    outcomes = np.where(panel.sold_out, panel.demand, panel.sales)
    held_out = together = None
    if rows is not None:
        assert rows.series is not None and rows.periods is not None  # noqa: PT018
        chosen = wanted.series[state.numbers[rows.series[:, 0]]]
        if (chosen := chosen & np.isin(rows.periods, wanted.periods)).any():
            ahead = wanted.ahead[np.searchsorted(wanted.periods, rows.periods[chosen])]
            held_out = reader.describe(rows.take(chosen), ahead, wanted.steps)
        if wanted.joint_share:
            some = rows.take(thinned(len(rows), int(wanted.joint_share * len(rows)) + 1, random))
            paths = _along_paths(some, wanted.steps, outcomes, panel.first)
            together = replace(reader.describe(some, 1, wanted.steps), outcomes=paths)
    pasts = [own_quantiles(outcomes[:, : stop - panel.first]) for stop in wanted.stops]
    tail = panel.take(np.arange(len(panel.keys)), max(wanted.tail, panel.first), panel.stop)
    return (
        _known_points(reader, outcomes, wanted, random),
        held_out,
        together,
        np.array(pasts),
        tail,
    )


def _known_points(
    reader: SeriesReader, outcomes: Floats, wanted: _Wanted, random: np.random.Generator
) -> KnownPoints:
    panel, copies = reader.state.panel, wanted.copies
    series, columns = np.nonzero(~np.isnan(panel.demand))
    kept = thinned(len(series), round(wanted.point_share * len(series)), random)
    strata = np.tile(np.arange(copies), len(kept))
    ahead = 1 + ((strata + random.random(len(strata))) * wanted.furthest / copies).astype(int)
    cells = series[kept].repeat(copies), columns[kept].repeat(copies)
    periods = cells[1] + panel.first
    points, facts = reader.state.featurizer.points(reader.past, cells[0], periods, periods - ahead)
    sales = np.where(panel.sold_out[cells], panel.sales[cells], np.nan)
    return KnownPoints(points, periods, outcomes[cells], sales, facts[:, lags.SCALE] > 0)


def _along_paths(rows: Rows, steps: int, outcomes: Floats, first: int) -> Floats:
    """(rows, points), from the panel's outcomes."""
    assert rows.series is not None and rows.periods is not None  # noqa: PT018
    columns = (rows.periods - first)[:, None, None] + np.arange(steps)
    found = outcomes[rows.series[:, :, None], np.minimum(columns, outcomes.shape[1] - 1)]
    return np.where(columns < outcomes.shape[1], found, np.nan).reshape(len(rows), -1)
