"""Draws from each part of a table all that training needs of it, which is bounded by counts."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pts_engine.features.series import lags
from pts_engine.features.series.groups import parting_keys
from pts_engine.features.series.panel import Panel
from pts_engine.features.series.parts import Part
from pts_engine.features.series.reader import SeriesReader, SeriesRows, SeriesState
from pts_engine.policies.series.forecasts import LEVELS
from pts_engine.policies.series.library import is_built_in
from pts_engine.policies.series.paths import own_quantiles
from pts_engine.problems import Problem
from pts_engine.support.arrays import Bools, Floats, Ints, number_rows, thinned
from pts_engine.support.parallel import Runner, seed_for
from pts_engine.training.budget import haste
from pts_engine.training.series.plan import SeriesPlan

MOST_LINES = 450_000
COPIED_LINES, MOST_COPIES = 150_000, 4
"""To learn several distances ahead, an outcome is seen from more than one while lines are few."""
CORRELATED_LINES = 12_000
# The most lines that are held out: with the built-in policies on orders; with others; and where
# every row takes a general solver.
MOST_HELD_OUT, MOST_FOR_OTHERS, MOST_FOR_HIGHS = 120_000, 6_000, 600
MOST_HELD_OUT_ROWS = 60_000
# A sample leaves out periods rather than have fewer series, or groups of them, than this: where
# each period stands alone, and where stock is carried over.
WANTED_UNITS, WANTED_WITH_STOCK = 300, 30
KEPT_CELLS = 150_000
"""A model keeps the periods that its features read, or all of a panel as small as this."""


class Lines(NamedTuple):
    features: Floats
    periods: Ints
    outcomes: Floats
    sales: Floats
    """NaN unless it sold out."""
    informed: Bools


@dataclass(frozen=True)
class Sample:
    lines: Lines
    """In the order of their periods."""
    held_out: SeriesRows
    share: float
    """Of each period's rows, those that are held out."""
    warnings: list[str]
    joint: SeriesRows | None
    """If a row's lines are solved together: some rows, with an outcome for each line."""
    own_pasts: Floats
    """(folds and last all rows, series, levels)"""
    tail: SeriesState


@dataclass(frozen=True)
class _Wanted:
    problem: Problem
    seed: int
    steps: int
    stops: Ints
    furthest: int
    copies: int
    line_share: float
    joint_share: float
    series: Bools
    periods: Ints
    ahead: Ints
    """The series and the periods to hold out, and from how far before each of those is seen."""
    tail: int


def draw_sample(plan: SeriesPlan, run: Runner) -> Sample:
    state, furthest = plan.state, plan.series.horizon + plan.steps - 1
    count, named = len(state.featurizer.layout.outcomes) * plan.steps, state.panel
    joint = plan.steps > 1 or (count > 1 and not plan.solver.problem.separable)
    random = np.random.default_rng(seed_for(plan.method.seed, "held out"))
    series, periods = _held_out(plan, random)
    kept = max(state.featurizer.rhythm.window + state.horizon, KEPT_CELLS // len(named.keys))
    wanted = _Wanted(
        plan.solver.problem,
        plan.method.seed,
        plan.steps,
        stops=np.append(plan.starts, state.trained_until + 1),
        furthest=furthest,
        copies=int(np.clip(COPIED_LINES // plan.cells, 1, min(furthest, MOST_COPIES))),
        line_share=MOST_LINES / plan.cells,
        joint_share=joint * (CORRELATED_LINES // count + 20) / plan.size,
        series=series,
        periods=periods,
        # A period's rows are all asked for at one time, as they may share limits.
        ahead=random.integers(1, 2 if plan.steps > 1 else plan.series.horizon + 1, len(periods)),
        tail=state.trained_until + 1 - kept,
    )
    own_pasts: Any = np.full((len(wanted.stops), len(named.keys), len(LEVELS)), np.nan, np.float32)
    lines, held_out, joints, tail = [], [], [], None
    partitions = [at for at, (members, _) in plan.parts.stored.items() if len(members)]
    results = run.stream(
        ((_draw, plan.parts[at], wanted, at) for at in partitions), len(partitions)
    )
    for at, (own_lines, rows, together, pasts, panel) in zip(partitions, results, strict=True):
        members = plan.parts.stored[at][0]
        tail = tail or named.take(np.arange(len(named.keys)), panel.first, panel.stop)
        tail.put(members, panel)
        own_pasts[:, members] = pasts
        lines.append(own_lines)
        held_out += [rows] if rows else []
        joints += [together] if together else []

    assert tail is not None
    rows = replace(SeriesRows.joined(held_out), rows_left_out=plan.rows_left_out)
    total = int(plan.counts[plan.periods >= plan.starts[0]].sum())
    said = f"The figures are from a sample: {len(rows):,} of {total:,} held-out rows."
    return Sample(
        _by_period(lines),
        rows,
        len(rows) / int(plan.counts[np.isin(plan.periods, periods)].sum()),
        [said] * (len(rows) < total),
        SeriesRows.joined(joints) if joints else None,
        own_pasts,
        replace(state, panel=tail),
    )


def _by_period(parts: list[Lines]) -> Lines:
    """Empties `parts` as it goes, so that the lines are not held twice."""
    places = np.argsort(np.concatenate([each.periods for each in parts]), kind="stable").argsort()
    whole = Lines._make(np.empty((len(places), *own.shape[1:]), own.dtype) for own in parts[0])
    while parts:
        part = parts.pop()
        places, own = np.split(places, [len(places) - len(part.periods)])
        for target, values in zip(whole, part, strict=True):
            target[own] = values
    return whole


def _held_out(plan: SeriesPlan, random: np.random.Generator) -> tuple[Bools, Ints]:
    """Whole series, or whole groups of them; and if those are too long, only some periods."""
    most = MOST_HELD_OUT if all(map(is_built_in, plan.library.values())) else MOST_FOR_OTHERS
    lines, paths = plan.steps * plan.typical.series.shape[1], plan.steps > 1
    most = min(most // lines, MOST_HELD_OUT_ROWS) * (1 + paths)
    most = max(
        int((most if plan.solver.has_shortcut else min(most, MOST_FOR_HIGHS)) * haste(plan.method)),
        100,
    )
    later, keys = plan.periods >= plan.starts[0], plan.state.panel.keys
    periods, share = plan.periods[later], most / plan.counts[later].sum()
    if share >= 1:
        return np.ones(len(keys), bool), periods
    units = number_rows(keys[:, parting_keys(plan.solver.problem, plan.series.keys)])[1]
    count = int(units.max()) + 1
    wanted = min(count, WANTED_WITH_STOCK if paths else WANTED_UNITS)
    fewest = min(len(periods), (4 if paths else 2) * len(plan.starts))
    length = int(np.clip(share * count / wanted * len(periods), fewest, len(periods)))
    chosen = max(int(share * count * len(periods) / length), 1)
    # One series is sure to have a row in these periods, however many others have ended.
    first = units[plan.latest_series]
    ranks = np.where(np.arange(count) == first, -1, random.permutation(count))
    # Stock is carried over, so its periods must follow each other.
    earlier = (
        periods[-length:-1] if paths else random.choice(periods[:-1], length - 1, replace=False)
    )
    return ranks.argsort().argsort()[units] < chosen, np.sort(np.append(earlier, periods[-1]))


def _draw(
    part: Part, wanted: _Wanted, partition: int
) -> tuple[Lines, SeriesRows | None, SeriesRows | None, Floats, Panel]:
    state, rows = part.open()
    reader, panel = SeriesReader(wanted.problem, state), state.panel
    random = np.random.default_rng(seed_for(wanted.seed, "lines", partition))
    outcomes = np.where(panel.sold_out, panel.demand, panel.sales)
    held_out = together = None
    if rows is not None:
        own = wanted.series[state.numbers[rows.series[:, 0]]] & np.isin(
            rows.periods, wanted.periods
        )
        if len(chosen := rows.take(np.flatnonzero(own))):
            ahead = wanted.ahead[np.searchsorted(wanted.periods, chosen.periods)]
            held_out = reader.describe(chosen, ahead, wanted.steps)
            held_out = replace(held_out, series=state.numbers[held_out.series])
        if wanted.joint_share:
            some = rows.take(thinned(len(rows), int(wanted.joint_share * len(rows)) + 1, random))
            together = reader.describe(some, 1, wanted.steps)
            together = replace(together, outcomes=_of_lines(together, outcomes, panel.first))
    pasts = [own_quantiles(outcomes[:, : stop - panel.first]) for stop in wanted.stops]
    tail = panel.take(np.arange(len(panel.keys)), max(wanted.tail, panel.first), panel.stop)
    return _lines(reader, outcomes, wanted, random), held_out, together, np.array(pasts), tail


def _lines(
    reader: SeriesReader, outcomes: Floats, wanted: _Wanted, random: np.random.Generator
) -> Lines:
    panel, copies = reader.state.panel, wanted.copies
    series, columns = np.nonzero(~np.isnan(panel.demand))
    kept = thinned(len(series), round(wanted.line_share * len(series)), random)
    strata = np.tile(np.arange(copies), len(kept))
    ahead = 1 + ((strata + random.random(len(strata))) * wanted.furthest / copies).astype(int)
    cells = series[kept].repeat(copies), columns[kept].repeat(copies)
    periods = cells[1] + panel.first
    features, facts = reader.state.featurizer.lines(reader.past, cells[0], periods, periods - ahead)
    sales = np.where(panel.sold_out[cells], panel.sales[cells], np.nan)
    return Lines(features, periods, outcomes[cells], sales, facts[:, lags.SCALE] > 0)


def _of_lines(rows: SeriesRows, outcomes: Floats, first: int) -> Floats:
    """(rows, lines), from the panel's outcomes."""
    steps = np.arange(rows.lines.shape[1] // rows.series.shape[1])
    columns = (rows.periods - first)[:, None, None] + steps
    found = outcomes[rows.series[:, :, None], np.minimum(columns, outcomes.shape[1] - 1)]
    return np.where(columns < outcomes.shape[1], found, np.nan).reshape(len(rows), -1)
