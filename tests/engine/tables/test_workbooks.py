"""The same sheets as xlsx, xls and ods."""

import io
import zipfile
from datetime import date, datetime, timedelta
from typing import NamedTuple

import openpyxl
import pytest
import xlwt
from odf import opendocument, table, text

from pts_engine import InputError
from pts_engine.tables import limits
from pts_engine.tables.reading import read_table


class Shown(NamedTuple):
    value: float
    number_format: str


def xlsx(sheets, hidden=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row, column, cell in cells_of(rows):
            value, shown = cell if isinstance(cell, Shown) else (cell, None)
            written = sheet.cell(row + 1, column + 1, value)
            written.number_format = shown or written.number_format
    book.save(content := io.BytesIO())
    return content.getvalue()


def xls(sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for row, column, cell in cells_of(rows):
            usual = "yyyy-mm-dd" if isinstance(cell, date) else "General"
            value, shown = cell if isinstance(cell, Shown) else (cell, usual)
            sheet.write(row, column, value, xlwt.easyxf(num_format_str=shown))
    book.save(content := io.BytesIO())
    return content.getvalue()


def ods(sheets):
    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for cells in rows:
            sheet.addElement(row := table.TableRow())
            for cell in cells or [None]:
                row.addElement(ods_cell(cell))
    book.save(content := io.BytesIO())
    return content.getvalue()


def ods_cell(cell):
    match cell:
        case None:
            return table.TableCell()
        case dict():
            return table.TableCell(valuetype="float", **cell)
        case Shown(value, shown) if "%" in shown:
            return table.TableCell(valuetype="percentage", value=value)
        case Shown(value, _):
            minutes = round(value * 1440)
            return table.TableCell(
                valuetype="time", timevalue=f"PT{minutes // 60:02}H{minutes % 60:02}M00S"
            )
        case date():
            return table.TableCell(valuetype="date", datevalue=cell.isoformat())
        case str():
            (written := table.TableCell(valuetype="string")).addElement(text.P(text=cell))
            return written
    return table.TableCell(valuetype="float", value=cell)


def cells_of(rows):
    for row, cells in enumerate(rows):
        yield from ((row, column, cell) for column, cell in enumerate(cells) if cell is not None)


def column(*cells):
    """Off the corner, and below a title with a number."""
    rows = [[None, "Year", 2024], [], [None, "shop", "x", "sold"]]
    return {"s": [*rows, *([None, "a", cell, 1] for cell in cells)]}


each_format = pytest.mark.parametrize("save", [xlsx, xls, ods])


@each_format
def test_a_report_is_read_alike(save):
    days = [[date(2024, 1, day), "Köln", day / 2] for day in (1, 2, 3)]
    rows = [["Sales"], [], ["day", "town", "sold"], [None, None, "kg"], *days, [], ["Source: till"]]
    read = read_table(save({"cover": [["Report"]], "sales": rows}))
    assert read.records() == [{"day": str(d), "town": t, "sold": s} for d, t, s in days]
    assert (read.row_numbers.tolist(), len(read.warnings)) == ([5, 6, 7], 4)


@each_format
@pytest.mark.parametrize("shown", ["h:mm", "[h]:mm"])
def test_the_end_of_the_day_is_24_as_in_csv(save, shown):
    read = read_table(save(column(*(Shown(day, shown) for day in (1, 0.3541666, 0)))))
    assert read.frame.x.tolist() == [24, 8.5, 0]


def test_the_first_of_january_1900_stays_a_date_among_dates():
    read = read_table(xlsx(column(Shown(1, "yyyy-mm-dd"), date(2024, 1, 1))))
    assert [row["x"] for row in read.records()] == ["1900-01-01", "2024-01-01"]


@pytest.mark.parametrize("save", [xlsx, xls])
@pytest.mark.parametrize("cell", [Shown(1e10, "[h]:mm"), Shown(-1e15, "yyyy-mm-dd")])
def test_a_time_far_out_of_range_is_refused_by_its_row(save, cell):
    with pytest.raises(InputError, match="Row 5 has a date or a duration far out of range"):
        read_table(save(column(1, cell)))


@each_format
def test_a_percentage_among_plain_numbers_is_noticed(save):
    percent = Shown(0.15, "0.0%")
    (fault,) = read_table(save(column(10, percent, 20))).faults
    assert "column 'x' needs a percent sign, as the 15% in row 5 has" in fault
    fractions = read_table(save(column(0.1, percent, 0.2)))
    assert fractions.frame.x.tolist() == [0.1, 0.15, 0.2]
    assert "Row 5, column 'x' is shown as 15%" in fractions.warnings[1]
    alike = read_table(save(column(0, percent, percent)))
    assert (alike.frame.x.tolist(), alike.warnings[1:]) == ([0, 0.15, 0.15], ())


def test_a_percent_sign_that_is_only_text_in_the_format_is_no_percentage():
    read = read_table(xlsx(column(10, Shown(15, '0"%"'))))
    assert (read.frame.x.tolist(), read.warnings[1:]) == ([10, 15], ())


def test_only_the_sheet_that_is_read_must_keep_to_the_limits():
    sheets = {"sales": [["a", "b"], [1, 2]], "helper": [[1, *[None] * 2498, 1]]}
    for content in (xlsx(sheets, hidden=["helper"]), xlsx(sheets), ods(sheets)):
        assert read_table(content).records() == [{"a": 1, "b": 2}]
        with pytest.raises(InputError, match=r"Sheet 'helper'.*2,000 columns"):
            read_table(content, {"sheet": "helper"})


@pytest.mark.parametrize("save", [xls, ods])
def test_sheets_that_are_loaded_together_are_limited_together(save, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 7)
    with pytest.raises(InputError, match="limit of 7 cells"):
        read_table(save(dict.fromkeys("st", (["a", "b"], [1, 2]))))


def test_ods_cells_may_repeat_or_be_merged():
    rows = [
        [*"abc"],
        [{"value": 1, "numberrowsspanned": 2}, {"value": 2, "numbercolumnsrepeated": 2}],
    ]
    read = read_table(ods({"s": [*rows, [None, 3, 4]]}))
    assert read.frame.to_numpy().tolist() == [[1, 2, 2], [1, 3, 4]]
    with pytest.raises(InputError, match="limit of 100,000,000 cells"):
        read_table(ods({"s": [[{"value": 1, "numbercolumnsrepeated": 10**9}]]}))


@each_format
def test_a_workbook_that_is_cut_off_is_refused(save):
    content = save(column(1, 2))
    for size in (8, 600, len(content) // 3):
        with pytest.raises(InputError, match="workbook cannot be read"):
            read_table(content[:size])


def test_another_zip_archive_is_refused():
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("sales.csv", "a\n1\n")
    with pytest.raises(InputError, match="zip archive, but not"):
        read_table(content.getvalue())


def with_error(save):
    """Sales of 5, an error, an empty cell and 7."""
    content = save(column(5, 4242, None, 7))
    if save is xlsx:
        return xlsx(column(5, "#N/A", None, 7))
    if save is xls:
        sheet = (book := xlwt.Workbook()).add_sheet("s")
        for row, at, cell in cells_of(column(5, None, None, 7)["s"]):
            sheet.write(row, at, cell)
        sheet.row(4).set_cell_error(2, "#DIV/0!")
        book.save(saved := io.BytesIO())
        return saved.getvalue()
    error = b'office:value-type="string" office:string-value="" calcext:value-type="error"'
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(saved := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            new.writestr(
                name,
                old.read(name).replace(b'office:value-type="float" office:value="4242"', error),
            )
    return saved.getvalue()


@each_format
def test_an_error_value_is_missing_where_an_empty_cell_is_zero(save):
    read = read_table(with_error(save), {"blanks": "zero"})
    assert read.field("x").json_values() == [5, None, 0, 7]


def test_a_formula_with_no_saved_value_is_not_zero():
    read = read_table(xlsx(column(5, "=1+1", None, 7)), {"blanks": "zero"})
    assert read.field("x").json_values() == [5, None, 0, 7]


@pytest.mark.parametrize("save", [xlsx, xls])
def test_hours_that_a_formula_added_up_are_rounded_to_the_second(save):
    drifts = {11: 0, 12: -0.001, 13: 0.004, 24: -0.005}
    cells = [Shown(45292 + (h + s / 3600) / 24, "yyyy-mm-dd hh:mm") for h, s in drifts.items()]
    hours = [datetime(2024, 1, 1) + timedelta(hours=hour) for hour in drifts]
    assert read_table(save(column(*cells))).frame["x"].tolist() == hours
