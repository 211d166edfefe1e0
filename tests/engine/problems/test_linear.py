import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pts_engine import InputError
from pts_engine.problems import parse_problem


def problem(**changes):
    return {
        "kind": "linear",
        "outcomes": {"demand": {}},
        "parameters": {"price": 3},
        "decisions": {"order": {}},
        "recourse": {"sold": {}},
        "minimize": "order",
    } | changes


def compiled(**changes):
    return parse_problem(problem(**changes)).compile()


def cost(program, variables, outcomes):
    entries = program.entries(np.array([outcomes], float), program.parameter_values())[0]
    return entries @ np.append(variables, 1)[program.columns]


def refusal(**changes):
    with pytest.raises(InputError) as raised:
        compiled(**changes)
    return str(raised.value)


def joined(left, operators, right):
    return st.tuples(left, st.sampled_from(operators), right).map("".join)


def sums_of(terms):
    return st.one_of(
        joined(terms, ["+", " - ", "+-", " - -"], terms),
        terms.map("({})".format),
        terms.map("-{}".format),
        joined(terms, ["/"], st.sampled_from(["4", "price", "-demand", "(2*price)"])),
    )


COEFFICIENTS = st.recursive(
    st.sampled_from(["2", ".5", "3.", "1e-1", "2E+1", "price", "demand"]), sums_of, max_leaves=3
)
ALGEBRA = st.recursive(
    st.sampled_from(["order", "sold"]) | COEFFICIENTS,
    lambda terms: sums_of(terms) | joined(terms, ["*"], COEFFICIENTS),
    max_leaves=4,
)


@given(ALGEBRA)
def test_algebra_means_what_it_means_in_python(text):
    expected = eval(text, {"order": 1.5, "sold": -7, "price": 3, "demand": 1.25})
    assert cost(compiled(minimize=text), [1.5, -7], [1.25]) == pytest.approx(expected, abs=1e-9)


@given(st.lists(st.sampled_from([*"+-*/()(). ", "order", "price", "2", "<=", "e"]), max_size=9))
def test_any_text_is_read_or_refused_by_name(pieces):
    try:
        program = compiled(constraints={"odd": "".join(pieces) + "<= 1"})
    except InputError as error:
        verdict = str(error)
    else:
        verdict = repr(program.constraints)
    assert "'odd'" in verdict


@pytest.mark.parametrize("wrapping", ["{}", "2*({})/2"])
def test_a_sum_may_have_many_thousands_of_terms(wrapping):
    names = [f"y{i}" for i in range(10_000)]
    text = wrapping.format(" + ".join(f"{i}*{name}" for i, name in enumerate(names)))
    program = compiled(recourse={name: {} for name in names}, minimize=text)
    assert cost(program, np.ones(10_001), [0]) == sum(range(10_000))


@pytest.mark.parametrize("name", ["yield", "lambda", "None", "größe", "需要", "ﬁeld", "_", "e1"])
def test_keywords_and_other_alphabets_are_names(name):
    program = compiled(outcomes={name: {}}, minimize=f"{name}*order -\n\t{name}")
    assert cost(program, [3, 0], [5]) == 10


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("ordr <= 1", "unknown name 'ordr'. Did you mean 'order'?"),
        ("order*(1 + sold) <= 1", "product of two variables, 'order' and 'sold'"),
        ("1/order <= 1", "divides by the variable 'order'"),
        ("order/(1 - 1) <= 1", "divides by zero"),
        ("order/(1 + price) <= 1", "divides by a sum"),
        ("order", "one of <=, >= and ==, or a range such as 1 <= x <= 5, and has 0"),
        ("0 <= order >= 1", "and has <= and >="),
        ("0 == order == 1", "and has == and =="),
        ("0 <= order <= 1 <= 2", "and has 3"),
        ("order < 1", "'<' at character 7"),
        ("order = 1", "'=' at character 7"),
        ("order**2 <= 1", "'**'"),
        ("order <= 1,000", "','"),
        ("order <= ", "an expression is missing"),
        ("order + <= 1", "missing at character 7"),
        ("2 order <= 1", "an operator or a term is missing"),
        ("*order <= 1", "missing at character 1"),
        ("order + () <= 1", "missing at character 9"),
        ("(order <= 1)", "missing"),
        ("(order <= 1", "never closed"),
        ("order) + (sold <= 1", "never opened"),
        ("abs(order) <= 1", "there are no functions"),
        ("__import__('os').getcwd() <= 1", "Use only numbers, names"),
        ("order.real <= 1", "'.'"),
        ("order\0 <= 1", "Use only numbers, names"),
        ("1e999*order <= 1", "beyond 1e+14"),
        ("1e10*1e10*order <= 1", "beyond 1e+14"),
        ("price*" * 9 + "order <= 1", "more than 8 outcomes and parameters"),
        pytest.param("(" * 5000 + "order" + ")" * 5000 + "<= 1", "50 deep", id="brackets"),
        pytest.param("-" * 20_000 + "order <= 1", "50 deep", id="signs"),
        pytest.param("1*" * 20_000 + "order <= 1", "50 deep", id="many factors"),
        pytest.param("1*" * 60 + "order <= 1", "50 deep", id="factors"),
        pytest.param("(" * 49 + "order 2" + ")" * 49 + "<= 1", "missing", id="deep fault"),
    ],
)
def test_an_error_names_the_constraint_and_the_fault(text, fault):
    message = refusal(constraints={"fine": "order <= 5", "faulty": text})
    assert "The constraint 'faulty'" in message
    assert fault in message


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"minimize": "order <= 1"}, "(minimize) cannot be used: it has a comparison"),
        ({"constraints": {"long": " " * 1_000_000}}, "1,000,000. The longest text is 'long'"),
        ({"decisions": {f"x{i}": {} for i in range(2001)}}, "at most 2000"),
        ({"decisions": {"my order": {}}}, "'my order' cannot be a name"),
        ({"recourse": {"price": {}}}, "'price' appears twice"),
        ({"outcomes": {"a": {"column": "b"}, "b": {}}}, "'b' appears twice"),
        ({"recourse": {"sold": {"max": -1}}}, "sold: no continuous value"),
        ({"recourse": {"sold": {"min": 0.2, "max": 0.8, "type": "integer"}}}, "no integer value"),
        ({"recourse": {"sold": {"min": 2, "type": "binary"}}}, "no binary value"),
    ],
)
def test_a_faulty_declaration_is_refused(changes, fault):
    assert fault in refusal(**changes)


def test_products_may_not_multiply_out_without_limit():
    names = [f"p{i}" for i in range(800)]
    text = "({0})*({0})".format("+".join(names))
    assert "500,000 terms" in refusal(parameters=dict.fromkeys(names, 1), minimize=text)


def test_variables_start_at_zero_and_outcomes_are_unbounded():
    stated = parse_problem(
        problem(
            outcomes={"demand": {"column": "Units sold"}},
            recourse={"free": {"min": None}, "flag": {"type": "binary", "min": None}},
        )
    )
    program = parse_problem(stated.model_dump(mode="json")).compile()
    assert program.outcomes.names == ("Units sold",)
    assert (program.outcomes.lower[0], program.decisions.lower[0]) == (-np.inf, 0)
    assert program.recourse.lower.tolist() == [-np.inf, 0]
    assert program.recourse.upper.tolist() == [np.inf, 1]
