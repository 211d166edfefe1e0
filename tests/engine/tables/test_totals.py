import numpy as np
import pandas as pd
import pytest

from pts_engine.tables.building import as_table
from pts_engine.tables.reading import read_table

DAYS = "".join(f"2024-01-{day:02},{day % 4}.5,{day}\n" for day in range(1, 11))
SHOPS = "".join(f"{shop},1.5,{at}\n" for at, shop in enumerate("abcdefghij", start=1))


def read(rows):
    return read_table(f"key,rain,sold\n{rows}".encode())


@pytest.mark.parametrize(
    ("rows", "total"),
    [
        *(("a,,5\nb,,6\nc,,7\n", f"{w},,18\n") for w in ["Gesamtergebnis", "Totaal", "合計", ""]),
        ("2024-01-01,3,5\n2024-01-02,4,6\n2024-01-03,4,7\n", "Yhteensä,,18\n"),
        (DAYS, ",2.0,55\n"),
        ("a,10.1,5\nb,10.2,6\nc,10.4,7\n", "Total,10.2,18\n"),
        (SHOPS, "Razem,1.5,55\n"),
        (SHOPS, "Razem,1.5,55.01\n"),
    ],
)
def test_a_last_row_that_adds_up_the_others_is_left_out(rows, total):
    table = read(rows + total)
    assert (table.records(), table.columns) == (read(rows).records(), read(rows).columns)
    assert table.warnings == (
        f"Row {len(table) + 2} is a total of other rows, so it was left out.",
    )


def test_a_total_may_stand_on_top():
    assert read("All,,55\n" + SHOPS).records() == read(SHOPS).records()


@pytest.mark.parametrize("name", ["{} Total", "Zwischensumme", "{} yhteensä"])
def test_subtotals_and_their_total_are_left_out(name):
    groups = {"A": [5, 6, 2], "B": [1, 2, 9], "C": [4, 0, 4]}
    rows = {shop: "".join(f"{shop},,{n}\n" for n in sold) for shop, sold in groups.items()}
    report = "".join(f"{rows[s]}{name.format(s)},,{sum(groups[s])}\n" for s in groups)
    table = read(report + f"{name.format('All')},,33\n")
    assert table.records() == read("".join(rows.values())).records()
    assert table.row_numbers.tolist() == [2, 3, 4, 6, 7, 8, 10, 11, 12]
    assert "Rows 5, 9, 13, 14 are totals" in table.warnings[0]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,,5\nb,,6\nc,,7\nd,,18\n", "Row 5 may be a total, going by the sum in 'sold'"),
        ("Shell,,5\nEsso,,6\nTotal,,7\n", "Row 4 may be a total, going by the label in 'key'"),
        ("a,,5\na,,6\na,,2\n,,13\nb,,1\nb,,2\nb,,9\n,,12\n", "Rows 5, 9 may be totals"),
        ("".join(f"a,{n},{n}\n" for n in range(1, 13)) + ",3,78\n", "the sum in 'sold'"),
    ],
    ids=["no label", "no sum", "unlabelled subtotals", "half of the columns"],
)
def test_a_row_that_only_may_be_a_total_is_kept_with_a_warning(rows, words):
    table = read(rows)
    assert len(table) == rows.count("\n")
    (warning,) = table.warnings
    assert words in warning


@pytest.mark.parametrize("with_demand", [True, False])
@pytest.mark.parametrize(
    "group",
    [
        ["1,Harbour", "2,Airport", "3,Summit Mall"],
        ["1,Shell", "2,Esso", "3,Total"],
        ["1,Ann", "2,Bob", "3,"],
        ["00:00,low", "06:00,low", "12:00,high", "18:00,"],
        ["10,Corporate", "15,Home Office", "25,Consumer"],
    ],
)
def test_what_adds_up_alike_in_every_group_is_no_total(group, with_demand):
    rows = [f"2024-01-{day:02},{row}" for day in range(1, 21) for row in group]
    demand = [f",{20 + at % 7}" * with_demand for at in range(len(rows))]
    text = "\n".join(["date,x,name" + ",sold" * with_demand, *map(str.__add__, rows, demand)])
    table = read_table(text.encode())
    assert (len(table), table.warnings) == (len(rows), ())


def test_one_column_of_many_that_adds_up_is_chance():
    rows = "".join(f"a,{n},{n},{n}\n" for n in range(1, 9))
    table = read_table(f"event,p,q,r\n{rows}Total eclipse,36,2,3\na,1,1,1\n".encode())
    assert (len(table), table.warnings) == (10, ())


def test_a_data_frame_keeps_every_row():
    assert len(as_table(pd.DataFrame({"sold": [*range(1, 11), 55]}))) == 11


def test_ordinary_tables_have_no_totals():
    random = np.random.default_rng(0)
    for rows in [12, 30, 100] * 10:
        frame = pd.DataFrame(
            {
                "shop": random.choice(["Total", "Shell", "Esso", None], rows),
                "date": pd.date_range("2024-01-01", periods=rows),
                "row": range(1, rows + 1),
                "frost": random.integers(-3, 4, rows),
                "rare": random.poisson(0.2, rows),
                "sold": random.poisson(2, rows),
            }
        )
        assert read_table(frame.to_csv(index=False).encode()).warnings == ()
