"""Reads the parameters that a problem ties to columns."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from numbers import Real

import numpy as np

from pts_engine.errors import InputError, listing, suggestion
from pts_engine.features.inputs import Columns, Notice
from pts_engine.inventory.schedule import days_in
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.parameters import Parameter
from pts_engine.support.arrays import Floats, Ints
from pts_engine.tables.columns import Column
from pts_engine.tables.matching import Matcher, fold


def read_parameters(
    problem: BaseProblem,
    source: Columns,
    spelling: Callable[[str], Column],
    *,
    rows: Ints | None = None,
    overrides: Mapping[str, float] | None = None,
    historical: bool = False,
    supplied: Collection[str] = (),
    subject: Callable[[int], str] | None = None,
    items: Callable[[str], Floats | None] = lambda column: None,
) -> tuple[Floats, list[Notice]]:
    """Each row's parameters, checked. `rows` picks those that matter, and notices count in them.

    `historical` rows may lack a column of stock, since few histories of sales have kept it. Other
    tables have `supplied` some parameters. `subject` says what a row is about, for an error.
    `items` gives a column's cells from the item tables, which count where a row has none.
    """
    rows = np.arange(len(source.row_numbers)) if rows is None else rows
    numbers, parameters = source.row_numbers[rows], problem.parameter_list()
    given, notices = resolve_overrides(parameters, overrides or {}), list[Notice]()
    values = {}

    def name_row(row: int) -> str:
        return f"Row {numbers[row]} ({subject(row)})" if subject else f"Row {numbers[row]}"

    for name, each in parameters.items():
        if name in supplied:
            values[name] = np.zeros(len(rows))
        elif name in given or each.column is None:
            values[name] = np.full(len(rows), given.get(name, each.placeholder))
        elif (listed := items(each.column)) is not None:
            if source.find(each.column):
                source.require_readable(each.column)
                cells = _cells(name, each, source, spelling)[rows]
                listed = np.where(np.isnan(cells), listed, cells)
            unset = np.isnan(listed) & (each.default is None and each.blank is None)
            for row in np.flatnonzero(unset)[:1]:
                raise InputError(
                    f"{name_row(row)}: neither the row nor items has its {each.column!r}, from "
                    f"which the problem takes {name}. Fill it in, or give {name} a default."
                )
            values[name] = _checked(name, each, listed, numbers, notices)
        elif source.find(each.column) is None and historical and each.stock:
            values[name] = np.full(len(rows), each.default or 0.0)
        elif source.find(each.column) is None:
            default, text = _for_absent_column(name, each, source)
            values[name] = np.full(len(rows), default)
            notices.append(Notice(np.arange(len(rows)), text))
        else:
            source.require_readable(each.column)
            cells = _cells(name, each, source, spelling)[rows]
            values[name] = _checked(name, each, cells, numbers, notices)
    for finding in problem.findings(values):
        if not len(found := np.flatnonzero(np.broadcast_to(finding.rows, len(rows)))):
            continue
        columns = [parameters[name].column for name in finding.parameters if name in parameters]
        place = f" (see column {listing(filter(None, columns))})" if any(columns) else ""
        if finding.fatal:
            raise InputError(f"{name_row(found[0])}: {finding.text}{place}.")
        notices.append(Notice(found, f"{finding.text[0].upper()}{finding.text[1:]}{place}."))
    return np.array(list(values.values())).reshape(len(values), len(rows)).T, notices


def checked_cells(
    problem: BaseProblem, source: Columns, spelling: Callable[[str], Column]
) -> dict[str, Floats]:
    """By column, for rows that need not have the tied numbers. Refuses one that its parameter
    cannot take."""
    found = {}
    for name, each in problem.tied_parameters().items():
        if each.column and source.find(each.column):
            source.require_readable(each.column)
            cells = found[each.column] = _cells(name, each, source, spelling)
            filled = ~np.isnan(cells)
            _checked(name, each, cells[filled], source.row_numbers[filled], [])
    return found


def resolve_overrides(
    parameters: Mapping[str, Parameter], overrides: Mapping[str, float]
) -> dict[str, float]:
    """A request's parameters under the problem's names. A tied one also goes by its column's."""
    given = {}
    for key, value in overrides.items():
        names = (
            [key] if key in parameters else [n for n in parameters if parameters[n].column == key]
        )
        if not names:
            raise InputError(f"The problem has no parameter {key!r}. {suggestion(key, parameters)}")
        finite = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
        for name in names:
            if not (finite and parameters[name].allows(value)):
                expected = parameters[name].expected if finite else "a finite number"
                raise InputError(f"The parameter {key!r} must be {expected}, not {value!r}.")
            given[name] = float(value)
    return given


def tied_columns(problem: BaseProblem) -> list[str]:
    return list(dict.fromkeys(str(each.column) for each in problem.tied_parameters().values()))


def tied_spellings(problem: BaseProblem, spelling: Callable[[str], Column]) -> list[Column]:
    """How each of the `tied_columns` is read."""
    texts = {each.column for each in problem.tied_parameters().values() if each.days}
    return [Column(n, "category") if n in texts else spelling(n) for n in tied_columns(problem)]


def stock_columns(problem: BaseProblem) -> list[str]:
    return [str(each.column) for each in problem.tied_parameters().values() if each.stock]


def untied_warnings(problem: BaseProblem, columns: Iterable[str]) -> list[str]:
    """For each column that is named like a number of the problem, and does not set it."""
    tied = Matcher(tied_columns(problem))
    fields = {_plain(name): name for name in problem.tieable_names()}
    return [
        f"The column {name!r} does not set the problem's {fields[_plain(name)]}. If it should, "
        f'write {{"column": "{name}"}} for that number in the problem, and train with it.'
        for name in columns
        if _plain(name) in fields and tied.find(name) is None
    ]


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", fold(name))


def _for_absent_column(name: str, parameter: Parameter, source: Columns) -> tuple[float, str]:
    absent = f"There is no column {parameter.column!r}"
    if parameter.default is not None:
        return parameter.default, f"{absent}, so {name} is its default of {parameter.default:g}."
    raise InputError(
        f"{absent}, from which the problem takes {name}. Add it, or give {name} a default. "
        + (suggestion(str(parameter.column), source.names) if source.names else "")
    )


def _cells(
    name: str, parameter: Parameter, source: Columns, spelling: Callable[[str], Column]
) -> Floats:
    if not parameter.days:
        return source.numbers(spelling(str(parameter.column)))
    (codes, texts), sets = source.distinct(Column(str(parameter.column), "category")), []
    for at, text in enumerate(texts):
        try:
            sets.append(days_in(str(text)))
        except ValueError as error:
            place = f"Row {source.row_numbers[(codes == at).argmax()]}, column {parameter.column!r}"
            raise InputError(f"{place} should hold the {name}, but {error}.") from None
    return np.array([*sets, np.nan])[codes]


def _checked(
    name: str, parameter: Parameter, cells: Floats, numbers: Ints, notices: list[Notice]
) -> Floats:
    plain = np.isnan(cells) & (parameter.blank is not None and parameter.default is None)
    if parameter.floored and len(below := np.flatnonzero(cells < parameter.least)):
        cells[below] = parameter.least + 0
        text = f"Column {parameter.column!r} is below zero, so {name} counts as 0."
        notices.append(Notice(below, text))
    if len(empty := np.flatnonzero(np.isnan(cells) & ~plain)):
        if parameter.default is None:
            raise InputError(
                f"Row {numbers[empty].min()}, column {parameter.column!r} is missing, and the "
                f"problem takes {name} from it. Fill it in, or give {name} a default."
            )
        cells[empty] = parameter.default
        text = f"Column {parameter.column!r} is missing, so {name} is its default of"
        notices.append(Notice(empty, f"{text} {parameter.default:g}."))
    for row in np.flatnonzero(~(parameter.allows(cells) | plain))[:1]:
        raise InputError(
            f"Row {numbers[row]}, column {parameter.column!r} is {cells[row]:g}, but {name} must "
            f"be {parameter.expected}."
        )
    return np.where(plain, parameter.blank or 0, cells)
