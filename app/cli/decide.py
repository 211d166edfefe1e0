"""`pts prescribe`."""

from typing import Annotated

import typer

from app.cli.output import write_csv
from app.cli.shared import TableFile, VersionOption, open_services, progress_bar
from pts_engine.errors import InputError

commands = typer.Typer()


@commands.command()
def prescribe(
    name: str,
    file: TableFile,
    version: VersionOption = "champion",
    parameter: Annotated[
        list[str] | None, typer.Option(help="NAME=VALUE, such as capacity=60. May be repeated.")
    ] = None,
    policy: Annotated[str | None, typer.Option(help="Use this policy, whatever the vote.")] = None,
) -> None:
    """Write a decision for each row of a file, as CSV."""
    from pts_engine.tables.reading import read_table

    model = open_services().cache.get(name, version).model
    table, parameters = read_table(file.read_bytes()), dict(map(_assignment, parameter or []))
    with progress_bar("Prescribing") as progress:
        answers = model.prescribe_many(
            table, parameters=parameters, policy=policy, progress=progress
        )
    write_csv(
        [*model.fitted.program.decisions.names, "policy", "expected_cost", "status", "warnings"],
        (
            [
                *each.decision.values(),
                each.policy,
                each.expected_cost,
                each.status,
                " ".join(each.warnings),
            ]
            for each in answers
        ),
    )


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name, float(value)
    except ValueError:
        raise InputError(f"--parameter needs NAME=NUMBER, not {text!r}.") from None
