"""Fits a library on several histories. A part that policies share is fitted once."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from pts_engine.policies.library import Library, effort
from pts_engine.policies.outside import blind
from pts_engine.policies.protocol import BatchPolicy, Composite, FittedPolicy, History, Policy
from pts_engine.support.parallel import Runner


def fit_library(
    library: Library,
    histories: Sequence[History],
    run: Runner,
    deadline: float | None = None,
    needed: Sequence[str] = ("saa",),
) -> list[dict[str, FittedPolicy]]:
    """For each history, the fitted policies by name.

    With a `deadline`, as `time.time` tells it, the quickest are fitted first, and those that cannot
    be done by then are left out. The `needed` ones and the quickest other are always there.
    """
    parts = _distinct_parts(library.values())
    if deadline is None:
        # A long batch starts first. A short one waits, which keeps torch out of the peak of memory.
        parts.sort(key=lambda part: not (isinstance(part, BatchPolicy) and effort(part) >= 1))
        fitted = _fit(parts, histories, run)
    else:
        parts, fitted = _fit_in_time(library, histories, run, deadline, needed)

    def assembled(policy: Policy | Composite, at: int) -> FittedPolicy:
        if isinstance(policy, Composite):
            return policy.assemble([assembled(part, at) for part in policy.parts])
        return fitted[parts.index(policy)][at]

    def ready(policy: Policy | Composite, at: int) -> FittedPolicy:
        found, history = assembled(policy, at), histories[at]
        return found if history.outside is None else blind(found, history.features.shape[1])

    done = {n: p for n, p in library.items() if all(part in parts for part in _parts([p]))}
    return [
        {name: ready(policy, at) for name, policy in done.items()} for at in range(len(histories))
    ]


def left_out_warnings(library: Library, fitted: Sequence[str]) -> list[str]:
    missing = ", ".join(name for name in library if name not in fitted)
    return [f"method.time_budget left no time to fit {missing}."] if missing else []


def fitting_work(policies: Iterable[Policy | Composite], histories: Sequence[History]) -> float:
    """About the seconds that one core takes to fit them."""
    return sum(map(effort, _distinct_parts(policies))) * sum(map(_size, histories))


def _size(history: History) -> float:
    """About the seconds of a policy whose `effort` is 1."""
    features, outcomes = history.features.shape[1], history.outcomes.shape[1]
    per_row = 1.5e-6 * features + 5e-6 * outcomes
    return float(0.02 + len(history) * per_row + 3e-4 * features * min(outcomes, 12))


def _fit(
    parts: Sequence[Policy], histories: Sequence[History], run: Runner
) -> list[list[FittedPolicy]]:
    calls: list[tuple[Callable[..., Any], Any]] = []
    weights = []
    for part in parts:
        if isinstance(part, BatchPolicy):
            calls.append((part.fit_together, histories))
            weights.append(fitting_work([part], histories))
        else:
            # The largest history is the last. It starts first, so that it does not run on alone.
            calls += [(part.fit, history) for history in histories[::-1]]
            weights += [fitting_work([part], [history]) for history in histories[::-1]]
    results = iter(run(calls, weights))
    return [
        next(results) if isinstance(part, BatchPolicy) else [next(results) for _ in histories][::-1]
        for part in parts
    ]


def _fit_in_time(
    library: Library,
    histories: Sequence[History],
    run: Runner,
    deadline: float,
    needed: Sequence[str],
) -> tuple[list[Policy], list[list[FittedPolicy]]]:
    """One policy after another, while the pace so far says that the next will be done in time."""
    parts: list[Policy] = []
    fitted: list[list[FittedPolicy]] = []
    total, done, paces = fitting_work(library.values(), histories), 0.0, [0.0]
    ranked = sorted(library, key=lambda n: (n not in needed, fitting_work([library[n]], histories)))
    for place, name in enumerate(ranked):
        new = [part for part in _distinct_parts([library[name]]) if part not in parts]
        work, started = fitting_work(new, histories), time.time()
        if not new or (place > len(needed) and started + work * paces[-1] > deadline):
            continue
        fitted += _fit(new, histories, run.within(done / total, (done + work) / total))
        parts += new
        done += work
        # The quick policies' time is mostly overhead, and a first fit may have had to compile.
        paces.append(min((time.time() - started) / work, 2 * paces[-1] or 1.0))
    return parts, fitted


def _distinct_parts(policies: Iterable[Policy | Composite]) -> list[Policy]:
    """Parts are matched by equality, in a list, since a user's policy need not be hashable."""
    parts: list[Policy] = []
    for part in _parts(policies):
        if part not in parts:
            parts.append(part)
    return parts


def _parts(policies: Iterable[Policy | Composite]) -> Iterator[Policy]:
    for policy in policies:
        yield from _parts(policy.parts) if isinstance(policy, Composite) else [policy]
