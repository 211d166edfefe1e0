"""What a buyer's changes gained or lost against the proposals, by plain arithmetic."""

import numpy as np
import orjson
import pytest

from pts_service.registry.decisions import Filter
from pts_service.registry.tables import DecisionRow
from tests.support.loop import decide, send, trained
from tests.support.series import long_table, orders

SALES = long_table(np.random.default_rng(0).poisson([20, 50], (70, 2)))
EARLIER, LATER = SALES[:-16], SALES[-16:]
KEEPS = {"kind": "replenishment", "outcome": "units", "lead_time": 0, "holding_cost": 0.2}
KEEPS |= {"shortage_cost": 1, "integer": True, "on_hand": {"column": "stock"}}

pytestmark = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


def ordered(services, day, more):
    """Records the lines as an approved plan does. Returns what was proposed."""
    decided = decide(services, day)
    with services.database.write() as session:
        for id, extra in zip(decided.ids, more, strict=True):
            row = session.get_one(DecisionRow, ("m", id))
            content = orjson.loads(row.content)
            content["proposed"] = content["answer"]["decision"]
            content["answer"]["decision"] = {n: v + extra for n, v in content["proposed"].items()}
            row.content = orjson.dumps(content).decode()
    return orders(decided.prescriptions)


def test_goods_that_perish_are_scored_at_both_quantities(services):
    trained(services, EARLIER)
    decide(services, LATER[:2])
    assert services.performance("m").changes is None
    proposed, sold = ordered(services, LATER[2:4], [0, 30]), LATER.units[2:4].to_numpy()
    send(services, LATER[:4])
    real, own = (3 * q - 10 * np.minimum(q, sold) for q in (proposed + np.array([0, 30]), proposed))
    performance = services.performance("m")
    changes = performance.changes
    assert performance.periods[1].cost.mean == pytest.approx(real.mean())
    assert (changes.lines, changes.changed, changes.scored) == (2, 1, 2)
    assert changes.total.mean == pytest.approx((own - real).sum())
    assert changes.total.low < changes.total.mean < 0
    assert "1 of 2 planned lines was changed. The changes lost" in changes.summary
    (listed,) = services.decisions.page("m", Filter(), 1, 0).items
    assert listed.decision["units"] == listed.proposed["units"] + 30


@pytest.mark.parametrize("terms", [{}, {"order_cost": 2, "shelf_life": 4, "cost": 1}])
def test_unchanged_lines_gain_exactly_nothing_whatever_the_counts_say(services, terms):
    trained(services, EARLIER, KEEPS | {"lead_time": 1} | terms)
    for at, (_, day) in enumerate(LATER[:8].groupby("date")):
        ordered(services, day.assign(stock=[7 * at, 90 - 20 * at]), [0, 0])
    send(services, LATER[:8])
    changes = services.performance("m").changes
    assert (changes.lines, changes.changed, changes.scored) == (8, 0, 8)
    assert dict(changes.total) == {"mean": 0, "low": 0, "high": 0}
    ordered(services, LATER[8:10].assign(stock=20), [300, 0])
    ordered(services, LATER[10:12].assign(stock=300), [0, 0])
    send(services, LATER[8:12])
    assert services.performance("m").changes.total.mean < 0


def test_a_surplus_is_charged_for_as_long_as_it_lasts(services):
    trained(services, EARLIER, KEEPS)
    stock, theirs, level, gain = np.zeros(2), np.zeros(2), np.zeros(2), 0

    def cost(net):
        return (0.2 * np.maximum(net, 0) + np.maximum(-net, 0)).sum()

    for at, (_, day) in enumerate(LATER.groupby("date")):
        more, sold = np.array([100 * (at == 1), -15 * (at == 2)]), day.units.to_numpy()
        proposed = ordered(services, day.assign(stock=stock), more.tolist())
        send(services, day)
        level = np.where(proposed > 0, stock + proposed, np.minimum(level, stock))
        real, own = stock + proposed + more - sold, np.maximum(theirs, level) - sold
        stock, theirs, gain = real.clip(0), own.clip(0), gain + cost(own) - cost(real)
        if at % 3 == 0:
            services.figures.settle("m")
    changes = services.performance("m").changes
    assert changes.changed == 2
    assert changes.total.mean == pytest.approx(gain)
    assert gain < -0.2 * (100 + 60)
