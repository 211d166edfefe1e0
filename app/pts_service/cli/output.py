"""Tables on standard output: CSV for programs, and aligned text for people."""

import io
import sys
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

from pts_engine.hosting.sheets import as_csv
from pts_service.cli.shared import warn

if TYPE_CHECKING:
    from pts_engine import Report
    from pts_engine.hosting.forms import Results
    from pts_engine.hosting.monitoring import Performance
    from pts_service.stock_figures import Figures


def write_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    write_text(as_csv(chain([header], rows)))


def write_text(text: str) -> None:
    """In the encoding of standard output; or in UTF-8, if that one would lose characters."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        try:
            text.encode(sys.stdout.encoding)
        except UnicodeEncodeError:
            warn(f"The output is UTF-8, since {sys.stdout.encoding} lacks some of its characters.")
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    sys.stdout.write(text)


def escape_unprintable() -> None:
    """Text for people shows an escape for a character that the output's encoding lacks."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> None:
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (
            cell.ljust(width) if at < text_columns else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        print("  ".join(cells).rstrip())


def print_results(results: "Results | Performance") -> None:
    from pts_engine.hosting.forms import amount

    print(results.summary)
    if results.fill_rate is not None and results.leftovers is not None:
        left = amount(results.leftovers * results.decisions_per_unit)
        print(
            f"They serve {results.fill_rate:.1%} of demand, and leave {left} units per "
            f"{results.unit}."
        )
    print()


def print_figures(figures: "Figures | None") -> None:
    if figures:
        print(f"\n{figures.title}. {figures.note}")
        print_table(figures.header, figures.rows)


def print_report(report: "Report") -> None:
    from pts_engine.hosting.forms import amount
    from pts_service.stock_figures import against_rule, coverage, fill_rates, orderings

    if report.results:
        print_results(report.results)
    print(report.summary, end="\n\n")
    print_table(
        [
            "policy",
            f"mean {report.measure.replace('_', ' ')}",
            "95% interval",
            "gap closed",
            "selected",
            "against best",
        ],
        (
            [
                each.name,
                amount(each.cost.mean),
                f"{amount(each.cost.low)} to {amount(each.cost.high)}",
                "-" if each.gap_closed is None else f"{each.gap_closed:.1%}",
                "-" if each is report.meta_policy else f"{each.selected:.0%}",
                amount(each.difference_from_best.mean),
            ]
            for each in [report.meta_policy, *report.policies]
        ),
    )
    for figures in (against_rule(report), orderings(report), fill_rates(report), coverage(report)):
        print_figures(figures)
    print(f"\nFrom {report.rows:,} held-out rows ({report.validation.replace('_', ' ')}).")
    print("meta_policy is this model, and saa plans from all history alike. Lower cost is better;")
    print("below zero it is a profit. The gap runs from saa to knowing the outcome beforehand.")
    if report.rows_left_out:
        print(f"Rows left out for a missing outcome: {report.rows_left_out:,}.")
