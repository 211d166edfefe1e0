"""Reading a plain column as a whole gives what reading its cells one by one gives."""

import random

import pandas as pd
import pytest

from pts_engine.tables import building, cells, limits, marks
from pts_engine.tables.plain import plain_values
from pts_engine.tables.reading import read_table

KINDS = [
    ["0", "7", "-12", "980", "7679", "65556", "007", ""],
    ["1.234", "12.500", "980"],
    ["0.5", "1.234", "-.5", "5.", "1e-05", "+3", "1E3", "0.30000000000000004"],
    ["1,5", "1.234", "1,234", "12"],
    ["20240131", "20240201", "000000000000123", "01.2024", "02.2024"],
    ["2024-01-31", "2024-02-01 13:00", "2024-02-01T13:00:59.25", "2024-02-01 13", "9999-12-31", ""],
]
STRAYS = ["nan", "inf", "1e15", "0x1F", " 4", "NA", "2024-02-30", "0000-01-01", "2024-01-01T00:00Z"]


def outcome(content, options):
    table = read_table(content, options)
    doubts = [(field.assumed, field.doubt) for field in table.fields]
    return table.columns, table.records(), table.warnings, table.faults, doubts


def test_the_shortcut_changes_nothing(monkeypatch):
    monkeypatch.setattr(marks, "GLANCE_CELLS", 2)
    monkeypatch.setattr(building, "MANY_ROWS", 4)
    chance, plain = random.Random(0), 0
    for _ in range(60):
        rows = chance.randrange(2, 6)
        columns = {name: chance.choices(chance.choice(KINDS), k=rows) for name in "ab"}
        if chance.random() < 0.3:
            columns["a"][-1] = chance.choice(STRAYS)
        frame = pd.DataFrame(columns)
        plain += sum(plain_values(frame[name]) is not None for name in frame)
        content = frame.to_csv(index=False, sep=chance.choice(",;\t")).encode()
        options = {"header_row": 1, "decimal": chance.choice([None, None, None, ".", ","])}
        with monkeypatch.context() as patch:
            patch.setattr(cells, "plain_values", lambda _: None)
            one_by_one = outcome(content, options)
        assert outcome(content, options) == one_by_one, content
    assert plain > 60


@pytest.mark.parametrize("stretch", [1, 2, 3, 100])
def test_lines_are_counted_as_python_splits_them(monkeypatch, stretch):
    monkeypatch.setattr(limits, "_STRETCH", stretch)
    chance = random.Random(0)
    for _ in range(200):
        text = bytes(chance.choices(b"a\r\n", k=chance.randrange(8)))
        assert limits.count_lines(text) == len(text.splitlines()), text
