import csv
import io
import subprocess
import sys
import zipfile
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pts_engine import InputError, write_orders
from pts_engine.buying.order_files import order_files
from pts_engine.buying.results import OrderLine, PurchaseOrder, Purchases
from pts_engine.support.folders import write_files


def line(product, quantity, cost, due="2025-06-04", **item):
    stock = dict.fromkeys(["on_hand", "on_order", "reorder_point", "maximum"], 0.0)
    return OrderLine(
        keys={"product": product},
        item=item,
        quantity=quantity,
        for_supplier=0.0,
        unit_cost=cost,
        value=quantity * cost,
        due=due,
        days_of_cover=None,
        runs_out=None,
        excess=0.0,
        excess_value=0.0,
        warnings=[],
        **stock,
    )


def order(vendor, *lines, status="placed"):
    lines = [replace(each, item={"vendor": vendor} | each.item) for each in lines]
    quantity, value = sum(each.quantity for each in lines), sum(each.value for each in lines)
    due = max((each.due for each in lines), default=None)
    return PurchaseOrder({"vendor": vendor}, status, lines, quantity, value, quantity, 5.0, due)


def purchases(*orders):
    lines = [line for each in orders for line in each.lines]
    return Purchases("2025-06-02", lines, list(orders), [], [], [], [], [])


def rows(file):
    return list(csv.reader(io.StringIO(file.read_text("utf-8-sig"))))


MILK = line("007", 12.0, 0.1, name="Milch, süß", price=2.0, ean=4006381333931.0, value="high")
CREAM = line("=1+1", 3.0, 1.2345, "2025-06-05", name="@cream")
MONDAY = purchases(
    order("Hill Dairy", MILK, CREAM),
    order("Mill", status="put_off"),
    order("Far", status="blocked"),
)


def test_a_placed_order_has_its_lines_totals_and_due_date_and_no_selling_price(tmp_path):
    (file,) = write_orders(MONDAY, tmp_path / "new" / "orders")
    assert [each.name for each in file.parent.iterdir()] == ["2025-06-02_Hill-Dairy.csv"]
    assert rows(file) == [
        ["date", "vendor", "product", "name", "quantity", "unit_cost", "value", "due"],
        ["2025-06-02", "Hill Dairy", "007", "Milch, süß", "12", "0.1", "1.2", "2025-06-04"],
        ["2025-06-02", "Hill Dairy", "'=1+1", "'@cream", "3", "1.2345", "3.7", "2025-06-05"],
        ["Total", "", "", "", "15", "", "4.9", "2025-06-05"],
    ]


def test_columns_are_chosen_and_named(tmp_path):
    columns = {"quantity": "Menge", "ean": "EAN", "item.value": "Wert", "value": "=Betrag"}
    (file,) = write_orders(MONDAY, tmp_path, columns=columns)
    assert rows(file) == [
        ["Menge", "EAN", "Wert", "'=Betrag"],
        ["12", "4006381333931", "high", "1.2"],
        ["3", "", "", "3.7"],
        ["15", "Total", "", "4.9"],
    ]


def test_a_workbook_keeps_text_as_text(tmp_path):
    (file,) = write_orders(MONDAY, tmp_path, format="xlsx", columns=["product", "quantity"])
    with zipfile.ZipFile(file) as book:
        sheet, texts = book.read("xl/worksheets/sheet1.xml"), book.read("xl/sharedStrings.xml")
    assert file.suffix == ".xlsx"
    assert b"<t>007</t>" in texts
    assert b"<t>=1+1</t>" in texts
    assert b"<f>" not in sheet
    assert b"<v>15</v>" in sheet


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"columns": ["product", "quantiy"]}, "'quantiy'. Did you mean 'quantity'"),
        ({"columns": ["product", "value"]}, "Name 'quantity'"),
        ({"columns": ["quantity", "due"]}, "and a key"),
        ({"columns": {"product": "A", "quantity": "A"}}, "the heading 'A'"),
        ({"columns": "product"}, "a list of names"),
        ({"format": "pdf"}, "no format 'pdf'"),
    ],
)
def test_a_fault_is_named_and_nothing_is_written(tmp_path, asked, words):
    with pytest.raises(InputError, match=words):
        write_orders(MONDAY, tmp_path / "orders", **asked)
    assert not (tmp_path / "orders").exists()


AWKWARD = ["../up", "a/b", "a\\b", "A B", "a-b", "a-b.2", "CON", "", "..", "é", "e\u0301", "É"]
AWKWARD += ["東" * 200, "東" * 201, "ß", "SS"]


@given(st.lists(st.sampled_from(AWKWARD) | st.text(max_size=5), min_size=1, unique=True))
def test_every_order_gets_a_safe_name_of_its_own(vendors):
    names = list(order_files(purchases(*(order(each, MILK) for each in vendors)), "csv"))
    assert len({name.casefold() for name in names}) == len(vendors)
    for name in names:
        assert name.startswith("2025-06-02")
        assert len(name.encode()) <= 255
        assert name.isprintable()
        assert not set(name) & set('/\\:*?"<>| ')


def test_a_name_does_not_pass_to_another_supplier_whose_label_is_alike():
    both = order_files(purchases(order("a/b", MILK), order("A B", CREAM)), "csv")
    one = order_files(purchases(order("a/b", MILK), order("A B", status="put_off")), "csv")
    assert list(both) == ["2025-06-02_a-b.2.csv", "2025-06-02_A-B.csv"]
    assert list(one) == ["2025-06-02_a-b.2.csv"]


def test_files_of_an_earlier_run_are_neither_replaced_nor_joined(tmp_path):
    (tmp_path / ".DS_Store").touch()
    (file,) = write_orders(MONDAY, tmp_path)
    before = file.read_bytes()
    for later in (
        purchases(order("Hill Dairy", MILK)),
        purchases(order("Mill", MILK)),
        purchases(),
    ):
        with pytest.raises(InputError, match="already holds '2025-06-02_Hill-Dairy"):
            write_orders(later, tmp_path)
    assert file.read_bytes() == before
    with pytest.raises(InputError, match="Not a directory"):
        write_orders(MONDAY, file)


def test_a_failed_write_leaves_no_files(tmp_path):
    with pytest.raises(InputError, match="too long"):
        write_files(tmp_path, {"first.csv": b"1", "x" * 300: b"2"})
    assert list(tmp_path.iterdir()) == []


def test_the_files_need_no_pandas():
    code = "import sys, pts_engine.buying.order_files; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
