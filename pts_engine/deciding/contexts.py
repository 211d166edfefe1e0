"""One policy's decisions for many contexts."""

from dataclasses import fields

import numpy as np

from pts_engine.policies.protocol import FittedPolicy
from pts_engine.solving.solver import Solutions, Solver
from pts_engine.support.arrays import Floats, Ints, distinct_rows

# Scenarios are dense, so contexts go through in chunks of this many outcome cells.
CHUNK_CELLS = 1024


def decide(policy: FittedPolicy, solver: Solver, features: Floats) -> Solutions:
    """Equal contexts are solved once, and so are all contexts of a policy that ignores them."""
    if len(features) == 1:
        return solver.solve(policy.scenarios(features))
    first, inverse = distinct_rows(features)
    size = max(CHUNK_CELLS // len(solver.program.outcomes), 16)
    parts = []
    for start in range(0, len(first), size):
        contexts = features[first[start : start + size]]
        parts.append(solver.solve(policy.scenarios(contexts)))
        if len(parts[-1].decisions) < len(contexts):
            return gather(parts[-1:], np.zeros_like(inverse))
    return gather(parts, inverse)


def gather(parts: list[Solutions], rows: Ints) -> Solutions:
    """The given rows of the parts, counted one part after another."""
    columns = ([getattr(part, field.name) for part in parts] for field in fields(Solutions))
    return Solutions(*(np.concatenate(column)[rows] for column in columns))
