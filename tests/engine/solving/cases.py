"""Small problems with known answers, and short ways to state and solve more."""

import numpy as np

from pts_engine import Scenarios
from pts_engine.problems import parse_problem
from pts_engine.solving.solver import Solver


def linear(minimize, constraints, decisions, recourse="", **parameters):
    """A problem with the one outcome `d`. Constraints in a list are named c0, c1 and so on."""

    def declared(variables):
        return {name: {} for name in variables.split()} if isinstance(variables, str) else variables

    if isinstance(constraints, list):
        constraints = {f"c{at}": text for at, text in enumerate(constraints)}
    return {
        "kind": "linear",
        "outcomes": {"d": {}},
        "parameters": parameters,
        "decisions": declared(decisions),
        "recourse": declared(recourse),
        "minimize": minimize,
        "constraints": constraints,
    }


def solver_for(problem, history=None):
    """With a history, the solver that training would use."""
    parsed = parse_problem(problem)
    solver = Solver(parsed, parsed.compile())
    return solver if history is None else solver.prepared_for(np.array(history, dtype=float))


def solve(solver, rows):
    return solver.solve(Scenarios.equally_likely(np.array([rows], dtype=float)))


def market_split(stage="decisions", slack=True, **fields):
    """Cornuéjols and Dawande's family: easy to satisfy with slack, and hours to prove optimal."""
    weights = np.random.default_rng(0).integers(1, 100, (6, 50))
    picks = {f"x{j}": {"type": "binary"} for j in range(50)}
    slacks = {f"{side}{i}": {} for side in ("over", "under") for i in range(6)}
    rows = [
        " + ".join(f"{weight}*x{j}" for j, weight in enumerate(row))
        + f" + under{i} - over{i}" * slack
        + f" == {row.sum() // 2} + d"
        for i, row in enumerate(weights)
    ]
    stages = (picks, slacks) if stage == "decisions" else ({"idle": {"max": 0}}, picks | slacks)
    return linear(" + ".join(["1", *slacks]), rows, *stages) | fields


# The farmer of Birge and Louveaux, in a poor, an average and a good year.
HARVESTS = np.outer([0.8, 1, 1.2], [2.5, 3, 20]).round(6)
FARMER = linear(
    "150*wheat + 230*corn + 260*beets + 238*wheat_in + 210*corn_in"
    " - (170*wheat_out + 150*corn_out + 36*in_quota + 10*over_quota)",
    {
        "area": "wheat + corn + beets <= land",
        "cattle_wheat": "wheat*t_wheat + wheat_in >= 200 + wheat_out",
        "cattle_corn": "corn*t_corn + corn_in >= 240 + corn_out",
        "sugar": "beets*t_beets >= in_quota + over_quota",
        "quota": "in_quota <= 6000",
    },
    "wheat corn beets",
    "wheat_in corn_in wheat_out corn_out in_quota over_quota",
    land=500,
) | {"outcomes": {f"t_{crop}": {"min": 0} for crop in ("wheat", "corn", "beets")}}

# LandS, of Louveaux and Smeers: four kinds of power plant serve three modes of demand.
_BUILDING = "10*x0 + 7*x1 + 16*x2 + 6*x3"
_RUNNING = np.outer([4, 4.5, 3.2, 5.5], [10, 6, 1])
LANDS = linear(
    _BUILDING + "".join(f" + {cost}*y{i}{j}" for (i, j), cost in np.ndenumerate(_RUNNING)),
    {"least": "x0 + x1 + x2 + x3 >= 12", "money": f"{_BUILDING} <= budget"}
    | {f"plant{i}": f"y{i}0 + y{i}1 + y{i}2 <= x{i}" for i in range(4)}
    | {f"mode{j}": f"y0{j} + y1{j} + y2{j} + y3{j} >= {load}" for j, load in enumerate("d32")},
    "x0 x1 x2 x3",
    " ".join(f"y{i}{j}" for i, j in np.ndindex(4, 3)),
    budget=120,
)
