"""The ways of ordering, told the true distribution, against published optima."""

import pytest

from benchmarks.series.published import CASES, excess


@pytest.mark.parametrize("name", ["zipkin-4-lead-2", "zheng-10", "hendrix-life-2"])
def test_rollouts_come_close_to_the_optimum(name):
    assert -0.015 < excess(CASES[name], "rollouts", series=100, periods=60) < 0.03


def test_a_worse_way_is_seen_to_be_worse():
    assert excess(CASES["zipkin-4-lead-4"], "marginal_0", series=100, periods=60) > 0.04
