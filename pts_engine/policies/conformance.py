"""The checks that every policy must pass, whether it is built in or a user's own."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pts_engine.errors import InputError
from pts_engine.policies.protocol import FittedPolicy, History, Policy
from pts_engine.scenarios import Scenarios
from pts_engine.storage import artifact
from pts_engine.support.arrays import Floats


def check_policy(policy: Policy) -> None:
    """Fit a policy to ordinary and awkward histories, and check that it keeps the protocol.

    Args:
        policy: An object with `fit(history)`, whose result has `scenarios(features)`.

    Raises:
        InputError: The policy breaks a rule. The message names the rule and the history.
        ArtifactError: The fitted policy cannot be stored. See `storable`.
    """
    check_on(policy, _histories())


def check_on(policy: Policy, histories: Mapping[str, History]) -> None:
    for case, history in histories.items():
        try:
            _check(policy, history)
        except InputError as error:
            raise InputError(f"With {case}, {error}") from None


def require_valid(scenarios: Scenarios, contexts: int, history: History) -> None:
    values, weights, outcomes = scenarios.values, scenarios.weights, history.outcomes.shape[1]
    if values.ndim != 3 or len(values) not in (1, contexts) or values.shape[2] != outcomes:
        raise InputError(
            f"values must have the shape ({contexts}, scenarios, {outcomes}), not {values.shape}."
        )
    shapes = {(*values.shape[:2], 1), (*values.shape[:2], outcomes if history.separable else 1)}
    if weights.shape not in shapes:
        raise InputError(f"weights must have the shape {min(shapes)}, not {weights.shape}.")
    if not np.isfinite(values).all():
        raise InputError("values must be finite, even where their weight is zero.")
    if not ((weights >= 0).all() and np.allclose(weights.sum(axis=1), 1, rtol=0, atol=1e-6)):
        raise InputError("weights must be at least zero, and sum to one over the scenarios.")


def _check(policy: Policy, history: History) -> None:
    features, outcomes = history.features.copy(), history.outcomes.copy()
    contexts = np.vstack([features[:4], features[:2] + 1e4, features[:2] - 1e4])
    fitted = policy.fit(history)
    scenarios = fitted.scenarios(contexts)
    if not (
        np.array_equal(features, history.features) and np.array_equal(outcomes, history.outcomes)
    ):
        raise InputError("fit must leave the history as it is.")
    require_valid(scenarios, len(contexts), history)

    together = [scenarios.support(min(at, len(scenarios) - 1)) for at in range(len(contexts))]
    rules = {
        "a context's scenarios must not depend on the other contexts.": fitted,
        "the same history and seed must give the same scenarios.": policy.fit(history),
        "a stored policy must give the same scenarios.": artifact.load(artifact.dump(fitted)),
    }
    for rule, candidate in rules.items():
        if not all(_gives(candidate, *pair) for pair in zip(contexts, together, strict=True)):
            raise InputError(rule)


def _gives(policy: FittedPolicy, context: Floats, expected: tuple[Floats, Floats]) -> bool:
    """Compares sorted cells, since rounding may change the order in which scenarios come."""
    return all(
        found.shape == other.shape and np.allclose(np.sort(found, axis=0), np.sort(other, axis=0))
        for found, other in zip(policy.scenarios(context[None]).support(0), expected, strict=True)
    )


def _histories() -> dict[str, History]:
    random = np.random.default_rng(0)
    features = np.column_stack([np.arange(60), random.normal(size=60), random.integers(2, size=60)])
    outcomes = random.normal(10 + 3 * features[:, 1:], 1)
    plain = History(features, outcomes)
    return {
        "two outcomes": plain,
        "separable outcomes": replace(plain, separable=True),
        "one outcome": replace(plain, outcomes=outcomes[:, :1].copy()),
        "rows in time order": replace(plain, in_time_order=True, time=0),
        "outcomes below zero": replace(plain, outcomes=outcomes - 12),
        "constant outcomes": replace(plain, outcomes=np.zeros_like(outcomes)),
        "constant features": replace(plain, features=np.ones((60, 1))),
        "two rows": History(features[:2], outcomes[:2]),
    }
