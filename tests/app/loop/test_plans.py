"""A planner's day: stored tables, uploads that are taken back, and plans from draft to approval."""

import io
import itertools
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from pts_engine.tables.building import as_table
from pts_service.cli.train import train_and_register
from pts_service.errors import ConflictError
from pts_service.jobs.data import Data
from pts_service.planning.plans import LineChange, PlanRequest
from tests.support.grocer import ITEMS, LINES, MONDAY, PROBLEM, RATES, SALES, shelf
from tests.support.series import QUICK, as_dicts, long_table
from tests.support.server import assert_problem, run_pts

ITEM_ROWS = ITEMS.astype(object).where(ITEMS.notna(), None).to_dict("records")
SPEC = {"problem": PROBLEM | {"lead_time": 2}, "series": {"keys": ["item"]}, "method": QUICK}
NAMES = (f"shop-{at}" for at in itertools.count())


class Shop:
    def __init__(self, service, sales=SALES, **fields):
        self.service, self.name = service, next(NAMES)
        self.path = f"/models/{self.name}"
        service.train(SPEC | {"name": self.name, "data": {"rows": as_dicts(sales)}} | fields)

    def call(self, method, path, body=None, **query):
        response = self.service.request(method, path, json=body, params=query)
        assert response.is_success, response.text
        return response.json()

    def put(self, table, rows, **fields):
        return self.call("PUT", f"{self.path}/tables/{table}", {"data": {"rows": rows}, **fields})

    def table(self, table):
        return self.call("GET", f"{self.path}/tables/{table}")["items"]

    def undo(self, receipt):
        return self.call("DELETE", f"{self.path}/uploads/{receipt['id']}")

    def sell(self, day):
        rows = as_dicts(long_table([RATES], day))
        return self.call("POST", f"{self.path}/actuals", {"data": {"rows": rows}})

    def plan(self, **fields):
        return f"/plans/{self.call('POST', f'{self.path}/plans', fields)['id']}"

    def lines(self, plan, **query):
        return {n["keys"]["item"]: n for n in self.call("GET", f"{plan}/lines", **query)["items"]}


@pytest.fixture
def shop(service):
    return Shop(service, items={"rows": ITEM_ROWS})


def test_a_table_is_seen_first_stored_under_our_names_and_taken_back(shop):
    theirs = [{"Article": item, "On hand": 5} for item in ("s0", "S1", "s2", "s3", "ss4")]
    columns = {"item": "Article", "quantity": "on hand"}
    seen = shop.put("stock", theirs, columns=columns, dry_run=True)
    assert (seen["id"], seen["added"], seen["matched"], shop.table("stock")) == (None, 5, 4, [])
    assert seen["unknown"] == [{"keys": {"item": "ss4"}, "nearest": {"item": "s4"}}]
    assert seen["missing"] == [{"item": "s4"}, {"item": "s5"}]
    assert shop.put("stock", theirs, columns=columns) | {"id": None} == seen
    first = shop.table("stock")
    assert first[0] == {"item": "s0", "quantity": 5, "counted": MONDAY}

    again = shop.put("stock", [{"Article": "s0", "On hand": 9}, {"Article": "s5", "On hand": 1}])
    assert (again["added"], again["corrected"], len(shop.table("stock"))) == (1, 1, 2)
    retried = shop.put("stock", [{"Article": "s0", "On hand": 9}, {"Article": "s5", "On hand": 1}])
    assert (retried["id"], retried["added"], retried["corrected"]) == (again["id"], 0, 0)
    assert (
        shop.undo(again) == shop.undo(again) == shop.call("GET", f"{shop.path}/uploads")["items"][0]
    )
    assert shop.table("stock") == first
    sheet = shop.service.get(f"{shop.path}/tables/stock", params={"format": "csv"}).content
    assert pd.read_csv(io.BytesIO(sheet)).to_dict("records") == first

    for table, row, words in [
        ("stock", {"item": "s0", "amount": 1}, "In stock: There is no column 'quantity'"),
        ("open_orders", {"item": "s0", "quantity": 1}, "needs a time"),
        ("items", {"item": "s0", "cost": -1}, "column 'cost' is -1"),
        ("retired", {"sku": "s0"}, "none of the keys"),
    ]:
        sent = shop.service.put(f"{shop.path}/tables/{table}", json={"data": {"rows": [row]}})
        assert_problem(sent, 422, words)
    assert shop.call("GET", f"{shop.path}/uploads")["total"] == 2


def test_stored_items_serve_every_decision_and_stored_stock_only_plans(shop):
    def order(**fields):
        body = {"model": shop.name, "covariates": LINES, **fields}
        return shop.call("POST", "/prescribe/batch", body)["prescriptions"][3]["decision"]["units"]

    usual = order()
    shop.put("stock", shelf(50))
    upload = shop.put("items", [{"item": "s3", "pack": 97}])
    assert order() % 97 == 0 < order()
    assert order(items={"rows": [{"item": "s3", "pack": 101}]}) % 101 == 0
    shop.undo(upload)
    assert order() == usual
    assert shop.lines(shop.plan())["s3"]["quantity"] == 0


def test_a_plan_is_changed_approved_once_and_then_on_order_until_something_clears_it(shop):
    shop.put("stock", shelf(1))
    shop.put("open_orders", [])
    shop.put("retired", [{"item": "s5"}])
    plan = shop.plan()
    lines = shop.lines(plan)
    assert [*lines] == ["s0", "s1", "s2", "s3", "s4"]
    assert [*shop.lines(plan, key="vendor=b", sort="-on_hand")] == ["s3", "s4"]

    def change(item, **body):
        return shop.service.patch(f"{plan}/lines/{lines[item]['id']}", json=body)

    changed = change("s3", quantity=7, reason="=1+1", revision=0).json()
    assert (changed["proposed"], changed["quantity"]) == (lines["s3"]["proposed"], 7)
    assert changed["flags"] == ["It is no multiple of the pack of 6."]
    assert_problem(change("s3", quantity=12, revision=0), 409, "changed this line to 7")
    assert_problem(shop.service.patch(f"{plan}/lines/0", json={"quantity": 1}), 404, "lines 1 to 5")
    emptied = change("s4", quantity=0, revision=0).json()
    assert emptied["flags"] == ["Its purchase order is worth 7, below the minimum of 50."]
    ordered = {item: n["quantity"] for item, n in shop.lines(plan, only="ordered").items()}
    totals = shop.call("GET", plan)["totals"]
    assert (totals["lines"], totals["changed"], totals["flagged"]) == (4, 2, 2)
    assert totals["value"] == 2 * (sum(ordered.values()) - 7) + 7

    sheet = pd.read_csv(io.BytesIO(shop.service.get(f"{plan}/lines?format=csv").content))
    assert (sheet.quantity.sum(), sheet.reason[3]) == (totals["quantity"], "'=1+1")
    files = zipfile.ZipFile(
        io.BytesIO(shop.service.get(f"{plan}/purchase-orders?format=csv").content)
    )
    assert pd.read_csv(files.open(f"{MONDAY}_B.csv")).quantity.tolist() == [7, 7]
    orders = shop.call("GET", f"{plan}/purchase-orders")["items"]
    assert [(n["value"], n["due"]) for n in orders] == [
        (totals["value"] - 7, "2024-04-10"),
        (7, "2024-04-10"),
    ]
    today = shop.call("GET", f"{plan}/projection", periods=3)["items"][0]
    assert today["spending"]["mean"] == totals["value"] + totals["ordering_cost"]
    assert (
        shop.call("GET", f"{plan}/projection", periods=3, line=4)["items"][0]["orders"]["mean"] == 7
    )

    with ThreadPoolExecutor(4) as threads:
        approved = [*threads.map(lambda _: shop.call("POST", f"{plan}/approve"), range(4))]
    assert approved == approved[:1] * 4
    assert_problem(change("s3", quantity=12), 409, "is approved")
    recorded = shop.call("GET", f"{shop.path}/decisions")["items"]
    assert {n["inputs"]["item"]: n["decision"]["units"] for n in recorded} == ordered | {"s4": 0}

    def on_order():
        return {each["item"]: each["quantity"] for each in shop.table("open_orders")}

    assert on_order() == ordered
    shop.sell(MONDAY)
    tuesday = shop.plan()
    assert {n: line["on_order"] for n, line in shop.lines(tuesday).items()} == ordered | {"s4": 0}
    assert "The stock is stale" in shop.call("GET", tuesday)["warnings"][0]
    for table, rows, left in [
        ("stock", [{"item": "s0", "quantity": 1, "counted": "2024-04-10"}], [*ordered]),
        ("stock", [{"item": "s0", "quantity": 1, "counted": "2024-04-11"}], []),
        ("receipts", [{"vendor": "A", "ordered": MONDAY, "received": "2024-04-09"}], ["s3"]),
        ("open_orders", [], []),
    ]:
        upload = shop.put(table, rows)
        assert [*on_order()] == left
        shop.undo(upload)
    assert on_order() == ordered


def test_approving_says_first_that_a_plan_replaces_another_or_is_out_of_date(shop):
    shop.put("stock", shelf(1))
    first, second = shop.plan(), shop.plan()
    shop.call("POST", f"{first}/approve")
    refused = shop.service.post(f"{second}/approve", json={})
    assert_problem(refused, 409, "would replace")
    assert "have changed" not in refused.text
    third = shop.plan()
    assert shop.lines(third) == shop.lines(first)
    shop.put("stock", shelf(2))
    assert_problem(shop.service.post(f"{third}/approve"), 409, "would replace", "have changed")
    shop.call("POST", f"{third}/approve", {"confirm": True})
    statuses = [each["status"] for each in shop.call("GET", f"{shop.path}/plans")["items"]]
    assert statuses == ["approved", "draft", "replaced"]
    assert len(shop.table("open_orders")) == 6
    shop.sell(MONDAY)
    assert shop.call("GET", f"{shop.path}/performance")["scored"] == 6


def test_goods_that_perish_are_planned_with_their_last_prices_and_todays_covariates(service):
    offers = (pd.RangeIndex(len(SALES)) // 6 % 5 == 0).astype(int)
    sales = SALES.assign(offer=offers, units=SALES.units * (1 + 2 * offers), price=3)
    items = [{"outcome": "units", "price": {"column": "price"}, "cost": 1}]
    problem = {
        "kind": "newsvendor",
        "items": items,
        "integer": True,
        "budget": 150,
        "shared_by": [],
    }
    bakery = Shop(service, sales, problem=problem, method=QUICK | {"policies": ["linear"]})
    usual, plan = bakery.plan(), bakery.plan(covariates=[{"item": "s0", "offer": 1}])
    assert bakery.lines(plan)["s0"]["quantity"] > 2 * bakery.lines(usual)["s0"]["quantity"] > 0
    assert "takes 'price' from the latest sales" in " ".join(bakery.call("GET", plan)["warnings"])
    (flag,) = bakery.call("PATCH", f"{plan}/lines/2", {"quantity": 200})["flags"]
    assert flag.endswith("of a budget that leaves 150.")
    assert bakery.call("POST", f"{plan}/approve")["status"] == "approved"
    assert bakery.table("open_orders") == []
    assert_problem(service.post(f"{bakery.path}/plans", json={"date": "soon"}), 422, MONDAY)


def test_two_replicas_neither_lose_a_change_nor_approve_twice(replica):
    one, other = replica(), replica()
    train_and_register(one, SPEC | {"name": "m"}, as_table(SALES), {"items": as_table(ITEMS)})
    one.tables.put("m", "stock", one.intake.table_of(Data(rows=shelf(1))), None, False, "ann")
    plan = other.planner.make("m", PlanRequest(), "bob")

    def change(at):
        try:
            asked = LineChange(quantity=100 + at, revision=0)
            return (one, other)[at % 2].planner.change(plan.id, 1, asked, "ann")["quantity"]
        except ConflictError:
            return None

    with ThreadPoolExecutor(6) as threads:
        (won,) = filter(None, threads.map(change, range(6)))
        [*threads.map(lambda each: each.planner.approve(plan.id, False, "bob"), [one, other] * 3)]
    assert [each["quantity"] for each in other.tables.rows("m", "open_orders")][:1] == [won]
    assert one.performance("m").decisions == 6


@pytest.mark.slow
def test_the_commands_do_the_same(shop, tmp_path):
    def pts(*arguments):
        ran = run_pts(shop.service.home, *arguments)
        assert ran.returncode == 0, ran.stderr
        return ran.stdout

    (stock := tmp_path / "stock.csv").write_text(
        "Art;Menge\n" + "".join(f"s{n};2,5\n" for n in range(6))
    )
    pts("tables", "put", shop.name, "stock", stock, "--columns", "item=Art,quantity=Menge")
    plan = pts("plan", "make", shop.name).strip()
    pts("plan", "change", plan, 1, 77, "--reason", "a party")
    lines = pd.read_csv(io.StringIO(pts("plan", "lines", plan, "--only", "changed")))
    assert lines[["item", "on_hand", "quantity"]].to_numpy().tolist() == [["s0", 2.5, 77]]
    assert "is approved" in pts("plan", "approve", plan)
    pts("plan", "orders", plan, "--folder", tmp_path / "orders")
    assert len([*(tmp_path / "orders").iterdir()]) == 2
    assert plan in pts("tables", "get", shop.name, "open_orders")
    assert plan in pts("plan", "list", shop.name)
    assert len(pts("plan", "project", plan, "--periods", 2).splitlines()) == 3
    upload = pts("uploads", "list", shop.name).splitlines()[1].split()[0]
    pts("uploads", "undo", shop.name, upload)
    assert shop.table("stock") == []
