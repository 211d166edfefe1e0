"""The extensive form: one program with a copy of the second stage for each scenario."""

import numpy as np

from pts_engine.problems.base import Risk
from pts_engine.solving.linear_program import LinearProgram
from pts_engine.solving.stages import Stages
from pts_engine.support.arrays import Floats


def extensive_form(
    stages: Stages, values: Floats, weights: Floats, parameters: Floats, risk: Risk | None
) -> LinearProgram:
    """Columns: the decisions, then each scenario's recourse. Rows: likewise by stage."""
    program, first, second = stages.program, stages.first, stages.second
    decisions, recourse = program.decisions, program.recourse
    count, split = len(values), len(decisions)
    entries = program.entries(values, parameters)
    costs = stages.objective.dense(entries)[:, 0]
    constants = stages.objective.constants(entries)[:, 0]

    shifts = len(recourse) * np.arange(count)[:, None]
    first_lower, first_upper = first.bounds(entries[:1])
    second_lower, second_upper = second.bounds(entries)
    recourse_weights = weights if weights.shape[1] == 1 else weights[:, program.owners]
    lengths = np.append(first.row_lengths, np.tile(second.row_lengths, count))
    mean = LinearProgram(
        cost=np.append(weights[:, 0] @ costs[:, :split], recourse_weights * costs[:, split:]),
        offset=float(weights[:, 0] @ constants),
        lower=np.append(decisions.lower, np.tile(recourse.lower, count)),
        upper=np.append(decisions.upper, np.tile(recourse.upper, count)),
        integer=np.append(decisions.integer, np.tile(recourse.integer, count)),
        row_lower=np.append(first_lower, second_lower),
        row_upper=np.append(first_upper, second_upper),
        row_starts=np.append(0, np.cumsum(lengths)),
        columns=np.append(first.columns, second.columns + shifts * (second.columns >= split)),
        values=np.append(first.sparse(entries[:1]), second.sparse(entries)),
    )
    if risk is None:
        return mean

    # Rockafellar and Uryasev: CVaR is the least threshold + mean(excess) / (1 - level), with a row
    # for each scenario that says cost - threshold - excess <= 0.
    columns = np.arange(costs.shape[1])
    threshold = np.full((count, 1), len(mean.cost))
    excess = threshold + 1 + np.arange(count)[:, None]
    tail_cost = np.append(1, weights[:, 0] / (1 - risk.cvar))
    return LinearProgram(
        cost=np.append((1 - risk.weight) * mean.cost, risk.weight * tail_cost),
        offset=(1 - risk.weight) * mean.offset,
        lower=np.concatenate([mean.lower, [-np.inf], np.zeros(count)]),
        upper=np.append(mean.upper, np.full(count + 1, np.inf)),
        integer=np.append(mean.integer, np.zeros(count + 1, dtype=bool)),
        row_lower=np.append(mean.row_lower, np.full(count, -np.inf)),
        row_upper=np.append(mean.row_upper, -constants),
        row_starts=np.append(
            mean.row_starts, len(mean.values) + (len(columns) + 2) * np.arange(1, count + 1)
        ),
        columns=np.append(
            mean.columns, np.hstack([columns + shifts * (columns >= split), threshold, excess])
        ),
        values=np.append(mean.values, np.hstack([costs, np.full((count, 2), -1.0)])),
    )


def scenario_costs(stages: Stages, values: Floats, parameters: Floats, x: Floats) -> Floats:
    """Each scenario's total cost at a point of the extensive form."""
    program, split = stages.program, len(stages.program.decisions)
    entries = program.entries(values, parameters)
    costs = stages.objective.dense(entries)[:, 0]
    recourse = x[split : split + costs[:, split:].size].reshape(costs[:, split:].shape)
    first_stage = costs[:, :split] @ x[:split] + stages.objective.constants(entries)[:, 0]
    total: Floats = first_stage + (costs[:, split:] * recourse).sum(axis=1)
    return total
