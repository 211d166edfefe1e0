import pytest

from pts_engine import InfeasibleError, example_problem, generate, train
from pts_engine.generators.paper import OUTCOMES
from pts_engine.hosting.deciding import Hosted

CONTEXTS = generate("newsvendor", 30, seed=1).drop(columns=OUTCOMES).to_dict("records")
METHOD = {"policies": ["saa", "pp_knn", "sharp_mixture"], "folds": 2}


def trained(name, **changes):
    return train(generate(name, 100), example_problem(name).model_dump() | changes, method=METHOD)


@pytest.mark.parametrize(
    ("name", "parameters"), [("newsvendor", {"capacity": 300}), ("shipment", {})]
)
def test_at_once_alone_and_in_a_batch_the_answer_is_the_same(name, parameters):
    model = trained(name)
    for policy in model.policies:
        for today in (None, parameters):
            batch = model.prescribe_many(CONTEXTS, parameters=today, policy=policy)
            assert [model.prescribe(c, parameters=today, policy=policy) for c in CONTEXTS] == batch
            assert [Hosted(model).prescribe_at_once(c, today, policy) for c in CONTEXTS] == batch


def test_what_needs_the_general_solver_is_never_done_at_once():
    model = trained("newsvendor")
    assert Hosted(model).prescribe_at_once(CONTEXTS[0], {"capacity": -1}, None) is None
    with pytest.raises(InfeasibleError):
        model.prescribe(CONTEXTS[0], parameters={"capacity": -1})
    assert (
        Hosted(trained("newsvendor", integer=True)).prescribe_at_once(CONTEXTS[0], None, None)
        is None
    )


def test_the_kept_saa_decision_is_not_served_under_other_parameters():
    model = trained("newsvendor")
    usual = model.prescribe(CONTEXTS[0], policy="saa")
    assert (
        sum(
            model.prescribe(CONTEXTS[0], policy="saa", parameters={"capacity": 0}).decision.values()
        )
        == 0
    )
    assert model.prescribe(CONTEXTS[0], policy="saa") == usual
