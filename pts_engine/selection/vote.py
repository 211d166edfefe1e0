"""The majority vote of an ensemble of policy trees."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pts_engine.selection.tree import PolicyTree
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.jit import jit


@storable("vote")
@dataclass(frozen=True)
class Vote:
    trees: tuple[PolicyTree, ...]
    """All of one depth limit."""
    policy_count: int
    seed: int

    @cached_property
    def _stacked(self) -> tuple[Ints, Floats, Ints]:
        return (
            np.stack([tree.features for tree in self.trees]),
            np.stack([tree.thresholds for tree in self.trees]),
            np.stack([tree.policies for tree in self.trees]),
        )

    def predict(self, features: Floats) -> tuple[Ints, Ints]:
        """Each context's winning policy, and its votes by policy.

        A tie is broken by a hash of the seed and the context: uniformly, and the same every time.
        """
        winners, votes, ties = _count(features, *self._stacked, self.policy_count)
        for context in ties:
            leaders = np.flatnonzero(votes[context] == votes[context].max())
            content = f"{self.seed}:".encode() + (features[context] + 0.0).astype("<f8").tobytes()
            draw = int.from_bytes(hashlib.blake2b(content, digest_size=8).digest())
            winners[context] = leaders[draw % len(leaders)]
        return winners, votes


@jit
def _count(
    contexts: Floats, features: Ints, thresholds: Floats, policies: Ints, policy_count: int
) -> tuple[Ints, Ints, list[int]]:
    """Each context's first leading policy, its votes, and the contexts where several lead."""
    votes = np.empty((len(contexts), policy_count), np.int64)
    votes.fill(0)
    winners, ties = np.empty(len(contexts), np.int64), []
    for row, context in enumerate(contexts):
        for tree in range(len(features)):
            node = 0
            while features[tree, node] >= 0:
                node = 2 * node + 1 + (context[features[tree, node]] > thresholds[tree, node])
            votes[row, policies[tree, node]] += 1
        winner, tied = 0, False
        for policy in range(1, policy_count):
            if votes[row, policy] > votes[row, winner]:
                winner, tied = policy, False
            elif votes[row, policy] == votes[row, winner]:
                tied = True
        winners[row] = winner
        if tied:
            ties.append(row)
    return winners, votes, ties
