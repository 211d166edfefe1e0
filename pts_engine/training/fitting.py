"""Fits a library on several histories. A part that policies share is fitted once."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pts_engine.parallel import Runner
from pts_engine.policies.protocol import BatchLearner, Composite, FittedPolicy, History


def fit_library(
    library: Mapping[str, Any], histories: Sequence[History], run: Runner
) -> list[dict[str, FittedPolicy]]:
    """For each history, the fitted policies by name."""
    # Learners are matched by equality, in lists, since a user's policy need not be hashable.
    learners = _with_parts(library.values())
    fitted: dict[int, list[Any]] = {}
    span = (run.stop - run.start) / len(learners)
    while len(fitted) < len(learners):
        ready = {
            index: [fitted[learners.index(part)] for part in _parts(learner)]
            for index, learner in enumerate(learners)
            if index not in fitted and all(learners.index(p) in fitted for p in _parts(learner))
        }
        # Batch learners are the longest pieces of work, so they start first.
        order = sorted(ready, key=lambda index: not isinstance(learners[index], BatchLearner))
        calls = {index: _calls(learners[index], ready[index], histories) for index in order}
        done = run.start + span * len(fitted)
        wave = run.spanning(done, done + span * len(ready))
        results = iter(wave(call for own in calls.values() for call in own))
        for index, own in calls.items():
            answers = [next(results) for _ in own]
            fitted[index] = answers[0] if isinstance(learners[index], BatchLearner) else answers
    return [
        {name: fitted[learners.index(policy)][at] for name, policy in library.items()}
        for at in range(len(histories))
    ]


def _calls(
    learner: Any, parts: list[list[Any]], histories: Sequence[History]
) -> list[tuple[Any, ...]]:
    if isinstance(learner, BatchLearner):
        return [(learner.fit_together, histories)]
    if isinstance(learner, Composite):
        return [
            (learner.assemble, history, [part[at] for part in parts])
            for at, history in enumerate(histories)
        ]
    return [(learner.fit, history) for history in histories]


def _with_parts(policies: Iterable[Any]) -> list[Any]:
    learners: list[Any] = []
    for policy in policies:
        for learner in [*_with_parts(_parts(policy)), policy]:
            if learner not in learners:
                learners.append(learner)
    return learners


def _parts(learner: Any) -> Sequence[Any]:
    return learner.parts if isinstance(learner, Composite) else ()
