"""A policy that forgets: it learns from the latest rows alone."""

from dataclasses import dataclass, replace

from pts_engine.policies.protocol import FittedPolicy, History, Policy

MIN_ROWS = 28
"""Four weeks of days, so that each weekday is seen several times."""


@dataclass(frozen=True)
class Recent:
    policy: Policy
    share: float

    def fit(self, history: History) -> FittedPolicy:
        rows = max(round(self.share * len(history)), MIN_ROWS)
        return self.policy.fit(
            replace(history, features=history.features[-rows:], outcomes=history.outcomes[-rows:])
        )
