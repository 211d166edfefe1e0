"""`pts tables`, `pts uploads` and `pts plan`: a planner's day."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pts_engine.hosting.sheets import as_csv
from pts_service.cli.output import print_table, write_text
from pts_service.cli.reading import read_beside, with_reading_flags
from pts_service.cli.shared import ParameterOption, TableFile, assignments, open_services, warn
from pts_service.keys import COMMAND_LINE

if TYPE_CHECKING:
    from pts_engine import ReadOptions
    from pts_service.registry.plans import Plan

commands = typer.Typer()
tables = typer.Typer(
    help="The items, stock, open orders and receipts that plans are made from.",
    no_args_is_help=True,
)
uploads = typer.Typer(help="What was sent to a model, and taking it back.", no_args_is_help=True)
plan = typer.Typer(help="Make, change and approve a period's orders.", no_args_is_help=True)
for group_name, group in {"tables": tables, "uploads": uploads, "plan": plan}.items():
    commands.add_typer(group, name=group_name)

TableName = Literal["items", "stock", "open_orders", "receipts", "retired"]
ColumnsOption = Annotated[
    str | None, typer.Option(help="Your names, such as product=Article,quantity=Qty.")
]
LISTED = 50


@tables.command("put")
@with_reading_flags
def put_table(
    name: str,
    table: TableName,
    file: TableFile,
    columns: ColumnsOption = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say the same, and store nothing.")
    ] = False,
    *,
    options: "ReadOptions",
) -> None:
    """Replace the items, stock or open_orders; or add to the receipts or the retired series."""
    from pts_engine.hosting.tables import read_even_if_empty
    from pts_service.jobs.intake import pack
    from pts_service.planning.lines import headings_of

    sent = pack(read_even_if_empty(file, options))
    receipt = open_services().tables.put(
        name, table, sent, headings_of(columns), dry_run, COMMAND_LINE
    )
    for warning in receipt.warnings:
        warn(warning)
    stored = f"The upload is {receipt.id}." if receipt.id else "Nothing is stored."
    print(f"Of {receipt.rows:,} rows, {receipt.added:,} are new and", end=" ")
    print(f"{receipt.corrected:,} correct earlier ones. {stored}")


@tables.command("get")
def get_table(name: str, table: TableName) -> None:
    """Write a stored table as CSV."""
    from pts_service.planning.tables import as_sheet

    write_text(as_csv(as_sheet(open_services().tables.rows(name, table))))


@uploads.command("list")
def list_uploads(name: str) -> None:
    """Show the latest uploads of actuals and tables."""
    (services := open_services()).models.model(name)
    rows = (
        [n.id, n.table, f"{n.at:%Y-%m-%d %H:%M}", n.by, n.undone_by or "-", f"{n.receipt.rows:,}"]
        for n in services.uploads.page(name, LISTED, 0).items
    )
    print_table(["upload", "table", "at (UTC)", "by", "undone by", "rows"], rows, 5)


@uploads.command("undo")
def undo_upload(name: str, id: str) -> None:
    """Take an upload back, so that what it replaced counts again."""
    upload = open_services().uploads.undo(name, id, COMMAND_LINE)
    print(f"The {upload.receipt.rows:,} rows of {upload.table} are taken back.")


@plan.command("make")
@with_reading_flags
def make_plan(
    name: str,
    date: Annotated[
        str | None, typer.Option(help="Default: the first period with no known sales.")
    ] = None,
    covariates: Annotated[
        Path | None, typer.Option(exists=True, dir_okay=False, help="A file of them.")
    ] = None,
    parameter: ParameterOption = None,
    version: Annotated[str | None, typer.Option(help="A number or an alias.")] = None,
    approve: Annotated[bool, typer.Option("--approve", help="Approve it as it is.")] = False,
    *,
    options: "ReadOptions",
) -> None:
    """Plan every live series from the stored tables, and print the plan's id."""
    from pydantic import TypeAdapter

    from pts_engine.hosting.deciding import Hosted
    from pts_engine.hosting.forms import parse
    from pts_engine.hosting.tables import as_dicts
    from pts_service.planning.plans import PlanRequest

    services, rows = open_services(), None
    if (table := read_beside(covariates, options)) is not None:
        model = services.prescriber.current(name, version or services.models.model(name).serving)
        rows = as_dicts(table, Hosted(model).row_values)
    fields = {
        "date": date,
        "covariates": rows,
        "parameters": assignments(parameter),
        "version": version,
    }
    made = services.planner.make(name, parse(TypeAdapter(PlanRequest), fields), COMMAND_LINE)
    for warning in made.warnings:
        warn(warning)
    print(made.id)
    typer.echo(
        _summary(services.planner.approve(made.id, False, COMMAND_LINE) if approve else made),
        err=True,
    )


@plan.command("list")
def list_plans(name: str) -> None:
    """Show the latest plans."""
    (services := open_services()).models.model(name)
    rows = (
        [
            n.id,
            n.date,
            n.status,
            f"{n.totals.lines:,}",
            f"{n.totals.changed:,}",
            f"{n.totals.value:,.2f}",
        ]
        for n in services.plans.page(name, LISTED, 0).items
    )
    print_table(["plan", "date", "status", "lines", "changed", "value"], rows, 3)


@plan.command("lines")
def list_lines(
    id: str,
    key: Annotated[list[str] | None, typer.Option(help="NAME=LABEL. May be repeated.")] = None,
    only: Literal["ordered", "changed", "flagged"] | None = None,
    sort: Annotated[
        str | None, typer.Option(help="A key, a column or a field; with a minus, falling.")
    ] = None,
) -> None:
    """Write a plan's lines as CSV."""
    from pts_service.monitoring.listing import filter_of
    from pts_service.planning.lines import chosen, sheet_of

    _, amended, changes = open_services().planner.amended(id)
    labels = filter_of(None, None, None, key or ()).keys
    write_text(as_csv(sheet_of(chosen(amended, changes, labels, only, sort))))


@plan.command("change")
def change_line(
    id: str,
    line: int,
    quantity: float,
    reason: str | None = None,
    revision: Annotated[
        int | None, typer.Option(help="Refuse if the line has changed since this one.")
    ] = None,
) -> None:
    """Change a line of a draft. A quantity that breaks a pack or a limit is taken, and flagged."""
    from pydantic import TypeAdapter

    from pts_engine.hosting.forms import parse
    from pts_service.planning.plans import LineChange

    asked = parse(
        TypeAdapter(LineChange), {"quantity": quantity, "reason": reason, "revision": revision}
    )
    changed = open_services().planner.change(id, line, asked, COMMAND_LINE)
    for flag in changed["flags"]:
        warn(flag)
    print(f"Line {line} is {quantity:g}, where {changed['proposed']:g} was proposed.")


@plan.command("approve")
def approve_plan(
    id: str,
    confirm: Annotated[
        bool, typer.Option("--confirm", help="Even if it replaces another, or is out of date.")
    ] = False,
) -> None:
    """Record a plan. For goods that keep, its lines are then open orders."""
    print(_summary(open_services().planner.approve(id, confirm, COMMAND_LINE)))


@plan.command("orders")
def purchase_orders(
    id: str,
    folder: Annotated[
        Path | None, typer.Option(file_okay=False, help="Write a file for each to a new folder.")
    ] = None,
    format: Literal["csv", "xlsx"] = "csv",
    columns: ColumnsOption = None,
    top: Annotated[int, typer.Option(min=1, help="How many rows of each list to print.")] = 10,
) -> None:
    """Print a plan's purchase orders, and what needs a look."""
    from pts_engine import write_orders
    from pts_service.cli.purchases import print_purchases
    from pts_service.planning.lines import headings_of

    purchases = open_services().planner.amended(id)[1].purchases
    files = (
        write_orders(purchases, folder, format=format, columns=headings_of(columns))
        if folder
        else None
    )
    print_purchases(purchases, files, top)


@plan.command("project")
def project_plan(
    id: str,
    periods: Annotated[int, typer.Option(min=1, help="How many to look ahead.")] = 28,
    line: Annotated[int | None, typer.Option(help="In place of the totals.")] = None,
) -> None:
    """Write the periods ahead as CSV, with the plan's lines as they are now."""
    from pts_engine.hosting.buying import outlook_rows

    items, warnings = open_services().planner.project(id, periods, line)
    for warning in warnings:
        warn(warning)
    write_text(as_csv(outlook_rows(items)))


def _summary(plan: "Plan") -> str:
    totals = plan.totals
    return (
        f"The plan for {plan.date} is {'a ' * (plan.status == 'draft')}{plan.status}. It orders "
        f"{totals.lines:,} lines, worth {totals.value:,.2f}."
    )
