"""The console in a real browser, on a service that has keys."""

import io
import json
import os
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import expect

from pts_engine.generators import chain
from pts_engine.support.figures import amount
from tests.support.series import as_dicts
from tests.support.server import PATIENCE, serve

KEY = "an-admin-key"
PHONE = {"width": 360, "height": 740}
# Names that would break a page, a drawing or a command if they were not kept as text.
ITEM = "<b>hot_buns</b> & 'co'"
SKY = '</svg><i>sky</i> "$(echo no)"'
WET = "it's <u>wet</u>" + "t" * 60
FORMULA = "=1+1"
METHOD = {"preset": "paper", "folds": 2, "repeats": 2, "max_depth": 1, "split_penalty": 0}


def history(seed):
    """Wet days sell 20, where a forecast is best. Dry days sell 100 or nothing, where SAA is."""
    random = np.random.default_rng(seed)
    wet = random.random(240) < 0.3
    table = {
        "day": pd.date_range(f"{2020 + seed}-01-01", periods=240).strftime("%Y-%m-%d"),
        SKY: np.where(wet, WET, "dry"),
        "open": random.choice(["true", "false"], 240),
        ITEM: np.where(wet, 20, 100 * (random.random(240) < 0.8)),
    }
    return csv_file(pd.DataFrame(table).to_csv(index=False))


def csv_file(text):
    return {"name": "table.csv", "mimeType": "text/csv", "buffer": text.encode()}


@pytest.fixture(scope="module")
def keyed(browser, tmp_path_factory):
    with serve(tmp_path_factory.mktemp("home"), api_keys=f"admin:{KEY}") as running:
        running.headers["Authorization"] = f"Bearer {KEY}"
        yield running


@pytest.fixture
def page(browser, keyed):
    """Fails its test on a script error, a breach of the content policy or a foreign request."""
    origin, faults = str(keyed.base_url), []
    context = browser.new_context(
        base_url=origin, viewport=PHONE, http_credentials={"username": "me", "password": KEY}
    )
    context.set_default_timeout(1000 * PATIENCE)
    page = context.new_page()
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda m: "Content Security Policy" in m.text and faults.append(m.text))
    page.on("request", lambda r: r.url.startswith((origin, "data:")) or faults.append(r.url))
    yield page
    context.close()
    assert faults == []


def press(page, name, role="button"):
    """By keyboard, from a page that must first prove sound."""
    control = page.get_by_role(role, name=name, exact=True).last
    control.wait_for()
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    assert page.locator("main :is(b, i, u)").count() == 0
    with page.expect_navigation():
        control.press("Enter")


def train(page, policies):
    page.get_by_text("Method settings").press("Enter")
    page.get_by_label("Method as JSON").fill(json.dumps(METHOD | {"policies": policies}))
    press(page, "Train")
    press(page, "See the report", "link")  # Appears with no reload of ours.


@pytest.mark.slow
def test_from_a_file_to_a_promoted_version_and_back(page, keyed):
    page.goto("/")
    expect(page.get_by_role("heading")).to_have_text("No models yet")
    press(page, "Train a model", "link")
    page.get_by_label("Sales file").set_input_files(history(0))
    press(page, "Upload")
    expect(page.get_by_text("240 rows and 4 columns")).to_be_visible()

    expect(page.get_by_role("group", name="Units sold").get_by_label(ITEM)).to_be_checked()
    page.get_by_label("Learn from each product's recent sales").uncheck()
    page.get_by_label("Selling price", exact=True).fill("5")
    page.get_by_label("Order whole units").uncheck()
    page.get_by_text("Stock, packs and limits").press("Enter")
    page.get_by_label("Storage space, in units", exact=True).fill("90")
    page.get_by_label("Name", exact=True).fill("shop")
    press(page, "Train")
    expect(page.get_by_role("alert")).to_contain_text("Purchase cost: give a value")
    page.get_by_label("Purchase cost", exact=True).fill("2")  # All else is as it was left.
    train(page, ["saa"])
    expect(page.get_by_role("heading", level=1)).to_have_text("shop version 1 champion")
    press(page, "Policies", "link")
    expect(page.get_by_text("every tree chooses saa")).to_be_visible()

    press(page, "shop", "link")
    press(page, "Train a new version", "link")
    page.get_by_label("Sales file").set_input_files(history(0))
    press(page, "Upload")
    train(page, ["saa", "ppt_rf"])
    report = keyed.get("/models/shop/versions/2").json()["report"]
    expect(page.get_by_text(report["results"]["summary"])).to_be_visible()
    press(page, "Policies", "link")
    expect(page.get_by_text(report["summary"])).to_be_visible()
    expect(page.locator(".chart circle")).to_have_count(3)
    expect(page.locator(".tree .node").first).to_contain_text(f"{SKY} is ")

    press(page, "Try it", "link")
    page.get_by_label(SKY).select_option(WET)
    page.get_by_label("capacity").fill("15")
    press(page, "Prescribe")
    expect(page.locator("#answer dl")).to_have_text(f"{ITEM}15")
    expect(page.get_by_text("Loosening it is worth 3 per unit")).to_be_visible()
    curl = subprocess.check_output(
        page.locator("pre").inner_text(),
        shell=True,
        env=os.environ | {"PTS_KEY": KEY, "no_proxy": "*"},
    )
    answer = json.loads(curl)
    assert (answer["decision"], answer["warnings"]) == ({ITEM: 15}, [])
    expect(page.get_by_text(answer["explanation"]["rules"][0]["text"])).to_be_visible()

    press(page, "Backtest", "link")
    page.get_by_label("File", exact=True).set_input_files(history(1))
    press(page, "Run the backtest")
    expect(page.get_by_role("heading", name="Against version 1 better")).to_be_visible(
        timeout=1000 * PATIENCE
    )
    press(page, "Back to version 2", "link")

    def served():
        question = {"model": "shop", "covariates": {SKY: "dry", "open": True}}
        return keyed.post("/prescribe", json=question).json()["version"]

    assert served() == 1
    press(page, "Promote to champion")
    assert served() == 2
    press(page, "Roll back to version 1")
    assert served() == 1
    moves = keyed.get("/models/shop/aliases/champion/history").json()["items"]
    assert [move["by"].partition(":")[0] for move in moves] == ["admin"] * 3
    press(page, "Jobs", "link")
    expect(page.get_by_text("succeeded")).to_have_count(3)
    press(page, "Models", "link")
    press(page, "champion is 1", "link")


def test_from_a_long_sales_file_to_orders_and_what_they_earned(page, keyed):
    sales = (
        chain.draw_chain(2, 3, 62).drop(columns="shelf").replace({"rye": FORMULA, "baguette": ITEM})
    )
    products = sales.groupby("product")[["price", "cost"]].max()
    sales = sales.drop(columns=["price", "cost"])
    page.goto("/console/train")
    page.get_by_label("Sales file").set_input_files(csv_file(sales[:-12].to_csv(index=False)))
    page.get_by_label("A second file").set_input_files(csv_file(products.to_csv()))
    press(page, "Upload")
    expect(page.get_by_text("6 series, by day")).to_be_visible()
    expect(page.locator("canvas")).to_have_count(3)
    page.get_by_label("Name", exact=True).fill("My Bakery")
    press(page, "Train")
    press(page, "Plan orders", "link")

    today = sales[-6:].drop(columns=["date", "units"])
    page.get_by_label("Latest sales").set_input_files(csv_file(sales[-12:-6].to_csv(index=False)))
    page.get_by_label("Today's stock").set_input_files(csv_file(today.to_csv(index=False)))
    press(page, "Get the orders")
    files = {}
    for kind in ("CSV", "Excel"):
        with page.expect_download() as download:
            page.get_by_role("link", name=f"Download {kind}").press("Enter")
        files[kind] = io.BytesIO(download.value.path().read_bytes())
    orders, cells = pd.read_csv(files["CSV"]), openpyxl.load_workbook(files["Excel"]).active
    assert (cells["B2"].value, cells["B2"].data_type, orders["product"][0]) == (
        FORMULA,
        "s",
        f"'{FORMULA}",
    )
    asked = sales[-6:].drop(columns="units").join(products, on="product")
    question = {"model": "My-Bakery", "covariates": as_dicts(asked)}
    answers = keyed.post("/prescribe/batch", json=question).json()["prescriptions"]
    assert orders.units.tolist() == [each["decision"]["units"] for each in answers]

    press(page, "Record these orders")
    press(page, "Order", "link")
    assert list(map(float, page.locator("td.order").all_inner_texts())) == sorted(orders.units)
    page.get_by_label("Find").fill("north croissant")
    press(page, "Search")
    press(page, "Why: north croissant 2025-06-01", "link")
    expect(page.locator("canvas")).to_have_count(1)
    *parts, total = (
        float(t.replace("\u2212", "-")) for t in page.locator(".parts .number").all_inner_texts()
    )
    assert sum(parts) == pytest.approx(total, abs=0.03)
    assert total == orders.units[2]

    press(page, "Results", "link")
    page.get_by_label("Latest sales").set_input_files(csv_file(sales[-6:].to_csv(index=False)))
    press(page, "Add the sales")
    sold = np.minimum(orders.units.to_numpy(), sales.units[-6:])
    profit = asked.price @ sold - asked.cost @ orders.units.to_numpy()
    expect(page.locator(".lead")).to_contain_text(f"earn a profit of {amount(profit)} per day")
    press(page, "Retrain")
    expect(page.get_by_text("It has not taken over")).to_be_visible(timeout=1000 * PATIENCE)


def test_an_ambiguous_file_is_settled_by_an_option(page):
    ambiguous = csv_file("day,buns\n01/02/2024,5\n03/07/2024,6\n")
    page.goto("/console/train")
    page.get_by_label("Sales file").set_input_files(ambiguous)
    press(page, "Upload")
    expect(page.locator(".notice")).to_contain_text("date_order")
    page.get_by_label("Date order").select_option("day_first")
    press(page, "Read it again")
    expect(page.get_by_role("cell", name="2024-07-03")).to_be_visible()


def test_the_api_reference_works_offline(page):
    page.goto("/docs")
    page.get_by_text("/health/live").click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"ok"')


def test_pages_need_a_key(keyed):
    for path in ("/", "/docs", "/console/jobs", "/console/static/console.css"):
        assert keyed.get(path).status_code == 200
        assert keyed.get(path, headers={"Authorization": "Bearer wrong"}).status_code == 401
