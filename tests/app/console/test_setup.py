"""The set-up form and the plan, with no browser: each request sends the form as it was shown."""

import html
import io
import json
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from pts_engine.tables.options import ReadOptions
from pts_service.api.examples import TRAIN
from pts_service.console.setup.answers import handle, model_name
from tests.support.series import QUICK, long_table
from tests.support.server import run_pts

CSV = "rain,steak,lamb\n" + "".join(f"{day % 3},{20 + day % 7},{30 - day}\n" for day in range(20))
PRICES = {"price": "5", "cost": "2"}
SALES = long_table(np.random.default_rng(0).poisson([6, 20], (40, 2))).astype(
    {"date": str, "units": int}
)


class Fields(HTMLParser):
    """What a browser would send."""

    def __init__(self, page):
        super().__init__()
        self.values, self._select = {}, None
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        own = dict(attributes)
        ticked = own.get("type") not in ("radio", "checkbox", "file") or "checked" in own
        self._select = own.get("name") if tag == "select" else self._select
        if (tag == "input" and ticked) or "selected" in own:
            self.values.setdefault(own.get("name", self._select), []).append(own.get("value", "on"))


def submit(service, text, second=None, **answers):
    files = {"file": ("t.csv", text)} | ({"second": ("s.csv", second)} if second else {})
    page = service.post("/console/train", files=files).headers["location"]
    shown = Fields(service.get(page).text).values
    return service.post(
        page, data=shown | {"action": "train", "method": json.dumps(QUICK)} | answers
    )


def trained(service, name, text, second=None, **answers):
    response = submit(service, text, second, name=name, **answers)
    assert response.status_code == 303, alert(response)
    assert service.finished(response.headers["location"].rpartition("/")[2])["error"] is None
    return service.get(f"/models/{name}/versions/1").json()


def alert(response):
    return html.unescape(re.search(r'role="alert">(.*?)</p>', response.text, re.DOTALL)[1])


def plan(service, name, **files):
    files = {field: ("t.csv", text) for field, text in files.items()}
    response = service.post(f"/console/models/{name}/versions/1/plan", files=files or None)
    assert response.status_code == 303, alert(response)
    page = response.headers["location"]
    return page, pd.read_csv(io.BytesIO(service.get(f"{page}/orders.csv").content))


@pytest.mark.parametrize(
    ("answers", "cause"),
    [
        (PRICES | {"outcomes": ""}, "Mark the column that holds the units sold"),
        (PRICES | {"price": "five"}, "Selling price must be a number"),
        (PRICES | {"salvage": "3"}, "salvage of 'steak' must not exceed"),
        (PRICES | {"capacity": "nan"}, "capacity"),
        ({"kind": "keep"}, "Goods that keep need a date"),
        ({"kind": "json", "problem": "{"}, "The problem is not valid JSON"),
        ({"kind": "json", "problem": '{"cap": 1, "cap": 2}'}, "repeats the key 'cap'"),
    ],
)
def test_a_faulty_form_comes_back_as_it_was_filled_in(service, answers, cause):
    response = submit(service, CSV, name="two words", **answers)
    assert (response.status_code, cause in alert(response)) == (422, True), alert(response)
    assert Fields(response.text).values["name"] == ["two words"]
    assert set(re.findall(r'name="(\w+)"', response.text)) >= set(ReadOptions.model_fields)


def test_a_pasted_problem_names_its_own_outcomes(service):
    answers = {
        "kind": "json",
        "problem": json.dumps(TRAIN["problem"]),
        "method": '{"policies": ["saa"]}',
    }
    version = trained(
        service, "pasted", CSV, covariates=list(map(handle, ["rain", "lamb"])), **answers
    )
    assert [covariate["name"] for covariate in version["covariates"]] == ["rain"]


@pytest.mark.parametrize(
    ("time", "validation"), [("date", "forward_in_time"), ("", "random_folds")]
)
def test_a_lone_date_is_the_time_column_only_if_it_is_chosen(service, time, validation):
    answers = {"series": "", "time_column": handle(time), "covariates": handle("date")}
    text = SALES[::2].drop(columns="item").to_csv(index=False)
    version = trained(service, validation, text, method='{"policies": ["saa"]}', **PRICES | answers)
    assert version["report"]["validation"] == validation


def test_a_column_for_each_product_takes_its_prices_from_a_second_file(service):
    wide = SALES.pivot(index="date", columns="item", values="units").to_csv()
    version = trained(service, "wide", wide, "product,Unit price,Unit cost\nS1,4,1\ns0,3,2\n")
    items = [(each["outcome"], each["price"], each["cost"]) for each in version["problem"]["items"]]
    assert items == [("s0", 3, 2), ("s1", 4, 1)]
    assert plan(service, "wide")[1].date.tolist() == ["2024-02-10"]


def test_a_till_log_is_recognised(service):
    log = SALES.loc[SALES.index.repeat(SALES.units), ["date", "item"]]
    series = trained(service, "till", log.to_csv(index=False), **PRICES)["series"]
    assert (series["keys"], series["repeated"], series["absent"]) == (["item"], "count", "zero")


def test_goods_that_keep_from_periods_as_columns_and_a_stock_systems_export(service):
    wide = SALES.pivot(index="item", columns="date", values="units")
    answers = {"kind": "keep", "lead_time": "2", "holding_cost": "0.1", "shortage_cost": "1"}
    version = trained(service, "keeps", wide.to_csv(), (wide > 3).to_csv(), **answers)
    assert version["report"]["sold_out_rows"] > 0
    stock = "Item,End Inventory,In Transit W+1,In Transit W+2\ns0,0,0,0\ns1,50,50,50\n"
    page, orders = plan(service, "keeps", today=stock)
    assert (orders.units[0] > 0, orders.units[1], orders.warnings.count()) == (True, 0, 0)
    assert "'In Transit W+2' is taken for 'due_2'" in html.unescape(service.get(page).text)
    assert "Stock to spare" in service.get(f"{page}/lines/1").text
    assert "no column 'stock'" in alert(service.post("/console/models/keeps/versions/1/plan"))


def test_doubtful_lines_come_first_and_an_outdated_plan_is_not_recorded(service):
    trained(service, "doubts", SALES.to_csv(index=False), **PRICES)
    page, _ = plan(service, "doubts", today="item\ns0\nnew\ns1\n")
    assert re.search(r"<td>(\w+)</td>", service.get(page).text)[1] == "new"
    plan(service, "doubts", sales="date,item,units\n2024-02-10,s0,5\n")
    assert "Make it again" in alert(service.post(f"{page}/record"))


def test_any_name_becomes_a_models_name():
    assert [model_name(each) for each in (" My Bakery ", "Crème/brûlée")] == [
        "My-Bakery",
        "Creme-brulee",
    ]
    assert len({model_name(each) for each in ("パン屋", "花屋", "?")}) == 3


def test_a_plan_is_rounded_as_the_command_rounds(service):
    weighed = SALES.assign(units=SALES.units * 1.23456)
    trained(service, "weighed", weighed.to_csv(index=False), **PRICES | {"integer": ""})
    page, orders = plan(service, "weighed")
    (file := service.home / "weighed.csv").write_text(orders[["item", "date"]].to_csv(index=False))
    printed = run_pts(service.home, "prescribe", "weighed", file).stdout
    assert service.get(f"{page}/orders.csv").content.decode("utf-8-sig") == printed
    assert int(orders.units[0]) < orders.units[0] == round(orders.units[0], 2)
    assert f'order">{orders.units[0]:g}<' in service.get(page).text
    assert "have come since" not in service.get(f"{page}/lines/0").text
