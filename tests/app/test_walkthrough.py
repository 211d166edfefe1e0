import io
import json

import pandas as pd
import pytest

from tests.support.manual import follow
from tests.support.server import serve


@pytest.mark.slow
def test_the_walkthrough_goes_as_it_says(service, tmp_path):
    _, trained, _, earned = follow("docs/walkthrough.md", service, tmp_path)
    assert trained.startswith("The decisions earn")
    orders, sold = (pd.read_csv(tmp_path / name) for name in ("orders.csv", "sold.csv"))
    assert (orders.units.groupby(orders.store).sum() <= sold.groupby("store").shelf.max()).all()
    profit = sold.price * orders.units.clip(upper=sold.units) - sold.cost * orders.units
    performance = service.get("/models/bakeries/performance").json()
    assert performance["cost"]["mean"] == pytest.approx(-profit.mean())
    assert performance["summary"] in earned


@pytest.mark.slow
def test_the_page_on_replenishment_orders_packs_where_stock_is_low(service, tmp_path):
    *_, printed = follow("docs/replenishment.md", service, tmp_path)
    low, plenty = pd.read_csv(io.StringIO(printed)).units
    assert (low > 0, low % 6, plenty) == (True, 0, 0)


@pytest.mark.slow
def test_the_page_on_buying_leads_to_files_for_suppliers(service, tmp_path):
    follow("docs/buying.md", service, tmp_path)
    sent = [
        pd.read_csv(each) for each in (tmp_path / "grocer" / "monday").glob("*Green-Acres*.csv")
    ]
    assert min(each.value.iloc[-1] for each in sent) >= 100
    assert len(pd.read_csv(tmp_path / "grocer" / "ahead.csv")) == 28
    assert any((tmp_path / "grocer" / "workbooks").glob("*.xlsx"))


@pytest.mark.slow
def test_the_page_on_plans_ends_with_an_approved_one(tmp_path):
    with serve(tmp_path / "home") as service:
        follow("docs/plans.md", service, tmp_path)
        (plan,) = service.get("/models/shops/plans").json()["items"]
    assert (plan["status"], plan["totals"]["changed"]) == ("approved", 1)


@pytest.mark.slow
def test_the_page_on_series_runs(service, tmp_path):
    (printed,) = follow("docs/series.md", service, tmp_path)
    assert printed.startswith("The decisions earn")
    assert "2025-06-01" in printed


@pytest.mark.slow
def test_the_page_on_versions_goes_as_it_says(service, tmp_path):
    _, _, trained, explained, job, compared, evaluated, promoted, _, rolled_back = follow(
        "docs/versions.md", service, tmp_path
    )
    assert "The model saves" in trained
    assert "Registered bakehouse version 1, champion." in trained
    (binding,) = json.loads(explained)["explanation"]["binding_constraints"]
    assert (binding["name"], binding["shadow_price"] > 0) == ("capacity", True)
    assert json.loads(job.splitlines()[-1])["model"] == {"name": "bakehouse", "version": 2}
    assert compared.splitlines()[-1].startswith("Against version 1: It saves")
    assert json.loads(evaluated)["comparison"]["verdict"] == "better"
    assert '"model":"bakehouse","version":2' in promoted
    assert len((tmp_path / "plan.csv").read_text().splitlines()) == 1 + 90
    assert json.loads(rolled_back)["aliases"] == {"champion": 1}


@pytest.mark.parametrize(
    "block", ["```sh\ncurl localhost:8000/models/absent\ntrue\n```", "```python\n1 / 0\n```"]
)
def test_a_page_with_a_failing_command_fails(service, tmp_path, block):
    (page := tmp_path / "page.md").write_text(block)
    with pytest.raises(AssertionError, match=r"404|ZeroDivisionError"):
        follow(page, service, tmp_path)
