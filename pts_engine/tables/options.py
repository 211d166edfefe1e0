"""What a user can say about how a table is to be read."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from pts_engine.support.specification import Name, Specification

DecimalMark = Literal[".", ","]
DateOrder = Literal["day_first", "month_first", "year_first"]


class TableOptions(Specification):
    """How cells are understood. These apply to any table, also to one that is stored already."""

    decimal: DecimalMark | None = None
    """The decimal mark, which settles numbers such as 1,234."""
    date_order: Literal[DateOrder, "year_week", "year_month"] | None = None
    """Settles dates such as 01/02/2024, or whether 202401 is a week or a month."""
    categories: list[Name] = Field(default=[], max_length=2000)
    """Columns that hold labels, even if those look like numbers."""
    date_parts: list[Name] = Field(default=[], max_length=5)
    """Columns that are joined into one named `date`, such as `year` and `month`, or a day and a
    time."""
    blanks: Literal["missing", "zero"] = "missing"
    """What an empty cell among numbers means. With a pivot or an unpivot, only among its values."""
    unpivot_values: Name | None = None
    """For a table whose columns are periods: a name for their values, such as `units`. The periods
    become a column `date`, or `period` if they are plain numbers."""
    pivot_names: Name | None = None
    """For a long table: the column whose values become columns, such as `item`."""
    pivot_values: Name | None = None
    """For a long table: the column that fills the new columns, such as `quantity`."""
    pivot_keys: list[Name] = Field(default=[], max_length=2000)
    """The columns that identify a row after the pivot. By default, the date columns."""
    pivot_duplicates: Literal["error", "sum", "mean", "first", "last", "count"] = "error"
    """What to do with several rows for one key and name. `count` needs no `pivot_values`."""
    pivot_absent: Literal["missing", "zero"] = "missing"
    """What it means that a key has no row for a name."""

    @model_validator(mode="after")
    def _check_pivot(self) -> Self:
        rules = (self.pivot_duplicates, self.pivot_absent) != ("error", "missing")
        asked = self.pivot_names or self.pivot_values or self.pivot_keys or rules
        filled = self.pivot_values or self.unpivot_values or self.pivot_duplicates == "count"
        if asked and not (self.pivot_names and filled):
            raise ValueError(
                "a pivot needs both pivot_names and pivot_values; or pivot_names alone, with "
                "unpivot_values or with pivot_duplicates set to count"
            )
        return self


class ReadOptions(TableOptions):
    """How a file is read. Whatever is not given is worked out from the file."""

    sheet: Name | None = None
    """A workbook's sheet, by name or by position from 1."""
    encoding: Name | None = None
    """Such as `utf-8`, `cp1252` or `shift_jis`."""
    delimiter: Literal[",", ";", "|", "tab"] | None = None
    """What separates the cells of a text file."""
    header_row: int | None = Field(default=None, ge=1, le=1000)
    """The row that names the columns, counted from 1."""

    @field_validator("delimiter", mode="before")
    @classmethod
    def _name_the_tab(cls, delimiter: object) -> object:
        return "tab" if delimiter in ("\t", r"\t") else delimiter

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode("utf-8" if encoding is None else encoding)
        except (LookupError, ValueError):
            raise ValueError("not a known text encoding; try utf-8 or cp1252") from None
        return encoding
