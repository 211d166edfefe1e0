import pytest

from pts_engine import InputError, read_table
from pts_engine.support.sheets import as_xlsx


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([["units"]] * 1_048_577, "1,048,577 rows"),
        ([[0] * 16_385], "16,385 columns"),
        ([["note"], ["x" * 32_768]], "32,768 characters"),
    ],
)
def test_what_a_sheet_cannot_hold_is_refused(rows, words):
    with pytest.raises(InputError, match=f"{words}.*as CSV"):
        as_xlsx(iter(rows))


def test_the_longest_cell_that_fits_comes_back_whole():
    rows = [["note", "units"], ["x" * 32_767, 3]]
    assert read_table(as_xlsx(iter(rows))).records() == [{"note": "x" * 32_767, "units": 3}]
