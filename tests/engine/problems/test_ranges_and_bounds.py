import pytest

from pts_engine import InputError
from tests.engine.solving.cases import linear, solve, solver_for


def best(problem, demand=0, **parameters):
    solved = solve(solver_for(problem).with_parameters(parameters), [[demand]])
    return *solved.decisions[0].tolist(), solved.expected_costs[0]


def test_a_maximised_objective_is_reported_as_a_negative_cost():
    problem = linear(None, ["x <= 4"], "x") | {"maximize": "d*x + 1"}
    assert best(problem, demand=3) == (4, -13)


@pytest.mark.parametrize("text", ["p <= 2*x <= p + 6", "p + 6 >= 2*x >= p"])
def test_a_range_has_two_ends(text):
    problem = linear("d*x", {"band": text}, "x", p=4)
    assert (best(problem, demand=1), best(problem, demand=-1)) == ((2, 2), (5, -5))
    assert solver_for(problem).program.constraints == ("band.min", "band.max")


def test_bounds_follow_their_parameters():
    problem = linear("d*x", [], {"x": {"min": "-p", "max": "2*p", "type": "integer"}}, p=1.5)
    assert [best(problem, demand)[0] for demand in (1, -1)] == [-1, 3]
    assert best(problem, demand=-1, p=4.4)[0] == 8


def test_a_binary_stays_binary_under_a_wide_bound():
    problem = linear("d*x", [], {"x": {"min": "-p", "max": "p", "type": "binary"}}, p=5)
    assert [best(problem, 1)[0], best(problem, -1)[0], best(problem, -1, p=0)[0]] == [0, 1, 0]


def test_recourse_may_be_bounded_by_an_outcome():
    problem = linear("x - 3*sold", ["sold <= x"], "x", {"sold": {"max": "d"}})
    assert best(problem, demand=7) == (7, -14)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"maximize": "x"}, "either minimize or maximize"),
        ({"minimize": None}, "either minimize or maximize"),
        ({"minimize": None, "maximize": "z"}, r"\(maximize\) cannot be used: .* name 'z'"),
        ({"decisions": {"x": {"max": "d"}}}, "x.max holds 'd', which is not known"),
        ({"decisions": {"x": {"max": "y"}, "y": {}}}, "x.max holds 'y'"),
        ({"decisions": {"x": {"max": "q"}}}, "x.max cannot be used: .* name 'q'"),
        ({"decisions": {"x": {"max": True}}}, r"^decisions\.x\.max: Input should be a valid num"),
        ({"outcomes": {"d": {"max": "p"}}}, r"outcomes\.d\.max"),
        ({"constraints": {"c": "0 <= x <= 1", "c.max": "x <= 2"}}, "'c.max' appears twice"),
        ({"gap": -0.1}, "gap"),
    ],
)
def test_a_fault_is_named(changes, fault):
    with pytest.raises(InputError, match=fault):
        solver_for(linear("x", [], "x", p=1) | changes)
