"""Random tables, written in random dialects, are read back equal."""

import csv
import gzip
import io
from datetime import date

from hypothesis import given, settings
from hypothesis import strategies as st

from pts_engine.tables.reading import read_table

NAMES = ["day", "Größe", "a, b", "x;y", 'the "best"', "101", "Temp (°C)", "2024"]
LABELS = ["Köln", "a,b", "c;d", 'e "f"', "two\nlines", "=1+1", "tab\there", "café au lait"]
VALUES = {
    "number": st.integers(-(10**9), 10**9).map(lambda n: n / 1000) | st.integers(0, 5000),
    "boolean": st.booleans(),
    "category": st.sampled_from(LABELS),
    "date": st.dates(date(1990, 1, 1), date(2040, 1, 1)),
}
DATE_ORDERS = {
    "%Y-%m-%d": None,
    "%Y/%m/%d": None,
    "%d %b %Y": None,
    "%B %d, %Y": None,
    "%d/%m/%Y": "day_first",
    "%d.%m.%Y": "day_first",
    "%m/%d/%Y": "month_first",
}
DIALECTS = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        "delimiter": st.sampled_from(",;\t"),
        "line_end": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "marks": st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " ")]),
        "dates": st.sampled_from(list(DATE_ORDERS)),
        "booleans": st.sampled_from([("no", "yes"), ("FALSE", "TRUE"), ("Nein", "Ja")]),
        "missing": st.sampled_from(["", "NA", "n/a", "NULL", "-"]),
        **dict.fromkeys(["title", "index", "empty_rows", "empty_column", "gzip"], st.booleans()),
    }
)


@st.composite
def tables(draw):
    names = ["name", *draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))]
    types = ["category", *(draw(st.sampled_from(list(VALUES))) for _ in names[1:])]
    full = st.tuples(*(VALUES[kind] for kind in types))
    gappy = st.tuples(VALUES["category"], *(VALUES[kind] | st.none() for kind in types[1:]))
    return names, types, [draw(full), *draw(st.lists(gappy, max_size=8))]


def spell(value, dialect):
    match value:
        case None:
            return dialect["missing"]
        case bool():
            return dialect["booleans"][value]
        case date():
            return value.strftime(dialect["dates"])
        case str():
            return value
    return f"{value:,}".translate(dict(zip(map(ord, ".,"), dialect["marks"], strict=True)))


def write(names, rows, dialect):
    lines = [names, *([spell(value, dialect) for value in row] for row in rows)]
    if dialect["index"]:
        lines = [[at - 1 if at else "", *line] for at, line in enumerate(lines)]
    if dialect["empty_column"]:
        lines = [[*line, ""] for line in lines]
    if dialect["empty_rows"]:
        lines = [each for line in lines for each in (line, [""] * len(line))]
    if dialect["title"]:
        lines = [["Sales report"], [], *lines]
    written = []
    for line in lines:
        text = io.StringIO()
        csv.writer(text, delimiter=dialect["delimiter"], quoting=dialect["quoting"]).writerow(line)
        written.append(text.getvalue().removesuffix("\r\n") + dialect["line_end"])
    content = "".join(written).encode(dialect["encoding"])
    return gzip.compress(content) if dialect["gzip"] else content


@settings(max_examples=250)
@given(tables(), DIALECTS)
def test_a_table_is_read_back_equal_or_the_reader_names_the_option(table, dialect):
    names, types, rows = table
    content = write(names, rows, dialect)
    read = read_table(content)
    said = " ".join([*read.faults, *read.warnings])
    settling = {"decimal": dialect["marks"][0], "date_order": DATE_ORDERS[dialect["dates"]]}
    options = {name: value for name, value in settling.items() if f"option {name}" in said}
    if (dialect["delimiter"], dialect["marks"]) == (",", (",", ".")):
        options["decimal"] = ","  # Between commas, a lone 1.234 is taken at its face value.
    if options:
        read = read_table(content, options)

    assert read.faults == ()
    assert [(column.name, column.type) for column in read.columns] == [
        *zip(names, types, strict=True)
    ]
    expected = [[v.isoformat() if isinstance(v, date) else v for v in row] for row in rows]
    assert [[*row.values()] for row in read.records()] == expected
