"""`pts prescribe`."""

from typing import TYPE_CHECKING, Annotated

import typer

from pts_engine.errors import InputError
from pts_service.cli.output import write_csv
from pts_service.cli.reading import read_file, split_names, with_reading_flags
from pts_service.cli.shared import TableFile, VersionOption, open_services, progress_bar, warn

if TYPE_CHECKING:
    from pts_engine.tables.options import ReadOptions

commands = typer.Typer()


@commands.command()
@with_reading_flags
def prescribe(
    name: str,
    file: TableFile,
    version: VersionOption = "champion",
    parameter: Annotated[
        list[str] | None, typer.Option(help="NAME=VALUE, such as capacity=60. May be repeated.")
    ] = None,
    policy: Annotated[str | None, typer.Option(help="Use this policy, whatever the vote.")] = None,
    keep: Annotated[
        str | None, typer.Option(help="Columns of the file to copy in front, comma-separated.")
    ] = None,
    *,
    options: "ReadOptions",
) -> None:
    """Write a decision for each row of a file, as CSV."""
    from pydantic import TypeAdapter

    from pts_engine.support.specification import parse
    from pts_service.prescribing import Question

    services = open_services()
    served = services.cache.get(name, version)
    model = served.model
    table, parameters = read_file(file, options), dict(map(_assignment, parameter or []))
    kept = {name: table.field(name).json_cells() for name in split_names(keep) or []}
    for warning in model.reading_warnings(table):
        warn(warning)
    if options.pivot_names is None and table.row_numbers[-1] - table.row_numbers[0] >= len(table):
        warn("Some rows were skipped, so there are fewer decisions than lines in the file.")
    asked = {"model": name, "version": served.version, "parameters": parameters, "policy": policy}
    with progress_bar("Prescribing") as progress:
        question = parse(TypeAdapter(Question), asked)
        answers = services.prescriber.decide(question, table, progress).prescriptions
    write_csv(
        [
            *kept,
            *model.decisions,
            "policy",
            "expected_cost",
            "status",
            "warnings",
        ],
        (
            [
                *(cells[row] for cells in kept.values()),
                *each.decision.values(),
                each.policy,
                each.expected_cost,
                each.status,
                " ".join(each.warnings),
            ]
            for row, each in enumerate(answers)
        ),
    )


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name, float(value)
    except ValueError:
        raise InputError(f"--parameter needs NAME=NUMBER, not {text!r}.") from None
