"""Fits a library on several histories. A part that policies share is fitted once."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pts_engine.policies.library import Library
from pts_engine.policies.protocol import BatchPolicy, Composite, FittedPolicy, History, Policy
from pts_engine.support.parallel import Runner


def fit_library(
    library: Library, histories: Sequence[History], run: Runner
) -> list[dict[str, FittedPolicy]]:
    """For each history, the fitted policies by name."""
    # Parts are matched by equality, in a list, since a user's policy need not be hashable.
    parts: list[Policy] = []
    for part in _parts(library.values()):
        if part not in parts:
            parts.append(part)
    # A batch is the longest piece of work, so it starts first.
    parts.sort(key=lambda part: not isinstance(part, BatchPolicy))
    results = iter(run(call for part in parts for call in _calls(part, histories)))
    fitted = [
        next(results) if isinstance(part, BatchPolicy) else [next(results) for _ in histories]
        for part in parts
    ]

    def assembled(policy: Policy | Composite, at: int) -> FittedPolicy:
        if isinstance(policy, Composite):
            return policy.assemble([assembled(part, at) for part in policy.parts])
        found: FittedPolicy = fitted[parts.index(policy)][at]
        return found

    return [
        {name: assembled(policy, at) for name, policy in library.items()}
        for at in range(len(histories))
    ]


def _calls(part: Policy, histories: Sequence[History]) -> list[tuple[Any, ...]]:
    if isinstance(part, BatchPolicy):
        return [(part.fit_together, histories)]
    return [(part.fit, history) for history in histories]


def _parts(policies: Iterable[Policy | Composite]) -> Iterator[Policy]:
    for policy in policies:
        yield from _parts(policy.parts) if isinstance(policy, Composite) else [policy]
