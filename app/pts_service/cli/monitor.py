"""The commands for after a decision: `actuals`, `decisions`, `performance` and `forget`."""

from typing import TYPE_CHECKING, Annotated

import typer

from pts_engine.errors import InputError
from pts_service.cli.output import print_results, print_table, write_text
from pts_service.cli.reading import read_file, with_reading_flags
from pts_service.cli.shared import TableFile, open_services, warn
from pts_service.keys import COMMAND_LINE

if TYPE_CHECKING:
    from pts_engine import ReadOptions
    from pts_engine.hosting.forms import Earnings

commands = typer.Typer()

Since = Annotated[str | None, typer.Option(help="The first period, as a date or a number.")]
Until = Annotated[str | None, typer.Option(help="The last period.")]
SHOWN_PERIODS = 14
"""Two weeks of days, which fit a terminal with the summary."""


@commands.command()
@with_reading_flags
def actuals(
    name: str,
    file: TableFile,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what it would do, and store nothing.")
    ] = False,
    *,
    options: "ReadOptions",
) -> None:
    """Take in what came. Later decisions use it, and recorded ones are scored by it."""
    from pts_service.jobs.intake import pack

    services = open_services()
    receipt = services.receive_actuals(name, pack(read_file(file, options)), COMMAND_LINE, dry_run)
    for warning in receipt.warnings:
        warn(warning)
    print(
        f"Of {receipt.rows:,} rows, {receipt.added:,} are new and {receipt.corrected:,} correct "
        f"earlier ones. {receipt.matched:,} have a recorded decision."
    )
    if dry_run:
        print("This was a dry run, so nothing is stored.")
        return
    if receipt.id:
        print(f"The upload's id is {receipt.id}.")
    for alert in services.performance(name).alerts:
        warn(alert.message)


@commands.command()
def decisions(
    name: str,
    version: Annotated[int | None, typer.Option(min=1, max=2**31 - 1)] = None,
    since: Since = None,
    until: Until = None,
    key: Annotated[list[str] | None, typer.Option(help="NAME=LABEL. May be repeated.")] = None,
) -> None:
    """Write the recorded decisions as CSV, the newest first."""
    from pts_service.monitoring.listing import all_decisions, csv_of, filter_of, require_keys

    services, wanted = open_services(), filter_of(version, since, until, key or ())
    services.models.model(name)
    require_keys(wanted, name, services.models, services.decisions)
    services.figures.settle(name)
    for text in csv_of(all_decisions(services.decisions, name, wanted)):
        write_text(text)


@commands.command()
def performance(
    name: str,
    since: Since = None,
    until: Until = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="All figures, as the API has them.")
    ] = False,
) -> None:
    """Show what the recorded decisions earned, and the alerts."""
    from pts_service.monitoring.listing import filter_of

    wanted = filter_of(None, since, until, ())
    found = open_services().performance(name, wanted.since, wanted.until)
    if as_json:
        write_text(found.model_dump_json(indent=2) + "\n")
        return
    print_results(found)
    rows = [_row(each.period, each) for each in found.periods[-SHOWN_PERIODS:]]
    rows += [_row(f"version {each.version}", each) for each in found.versions]
    rows += [_row(f"challenger {each.version}", each) for each in found.challengers]
    if rows:
        print_table(["", "scored", "mean cost", "saving", "95% interval", "fill rate"], rows)
        print(f"\n{found.scored:,} of {found.decisions:,} decisions are scored.", end=" ")
        print("A cost below zero is a profit.")
    if found.challengers:
        print("A challenger's saving is against the recorded decisions.")
    if found.changes:
        print(found.changes.summary)
    for text in (*(alert.message for alert in found.alerts), *found.warnings):
        warn(text)


@commands.command()
def forget(
    name: str,
    before: Annotated[str, typer.Option(help="The first period to keep, as a date or a number.")],
    decisions: Annotated[bool, typer.Option("--decisions", help="Delete decisions.")] = False,
    actuals: Annotated[bool, typer.Option("--actuals", help="Delete actuals.")] = False,
) -> None:
    """Delete old decisions, old actuals, or both."""
    from pts_engine.hosting.monitoring import stamp_of

    if not (decisions or actuals):
        raise InputError("Say what to delete: --decisions, --actuals, or both.")
    services, first = open_services(), stamp_of(before, "--before")
    if decisions:
        print(f"Deleted {services.decisions.delete(name, first):,} decisions.")
    if actuals:
        print(f"Deleted {services.actuals.delete(name, first):,} actuals.")


def _row(label: str, earnings: "Earnings") -> list[str]:
    from pts_engine.hosting.forms import amount

    figures = earnings.cost.mean, earnings.saving.mean
    interval = f"{amount(earnings.saving.low)} to {amount(earnings.saving.high)}"
    filled = "-" if earnings.fill_rate is None else f"{earnings.fill_rate:.1%}"
    return [label, f"{earnings.scored:,}", *map(amount, figures), interval, filled]
