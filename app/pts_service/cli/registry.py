"""The commands that look after the registry."""

from datetime import timedelta
from typing import Annotated

import typer

from pts_service.cli.output import print_table
from pts_service.cli.shared import open_services
from pts_service.keys import COMMAND_LINE

commands = typer.Typer()

AliasOption = Annotated[str, typer.Option(help="The alias to move.")]


@commands.command()
def models() -> None:
    """List the registered models."""
    page = open_services().models.page(limit=2**31 - 1, offset=0)
    if not page.items:
        print("There are no models yet. Train one with `pts train`.")
        return
    rows = [
        [
            model.name,
            ", ".join(map(str, model.versions)),
            ", ".join(f"{alias}={version}" for alias, version in model.aliases.items()),
        ]
        for model in page.items
    ]
    print_table(["model", "versions", "aliases"], rows, text_columns=3)


@commands.command()
def promote(
    name: str,
    version: Annotated[int, typer.Argument(min=1, max=2**31 - 1)],
    alias: AliasOption = "champion",
) -> None:
    """Point an alias at a version. A running service follows with no restart."""
    from pydantic import TypeAdapter

    from pts_engine.hosting.forms import parse
    from pts_service.names import AliasName

    parse(TypeAdapter(dict[str, AliasName]), {"--alias": alias})
    open_services().lifecycle.promote(name, alias, version, COMMAND_LINE)
    print(f"The {alias} of {name} is now version {version}.")


@commands.command()
def rollback(name: str, alias: AliasOption = "champion") -> None:
    """Undo an alias's last move. Another call goes one move further back."""
    model = open_services().lifecycle.roll_back(name, alias, COMMAND_LINE)
    print(f"The {alias} of {name} is back at version {model.aliases[alias]}.")


@commands.command()
def migrate() -> None:
    """Create the registry's tables, or bring them up to date."""
    open_services()
    print("The registry is up to date.")


@commands.command()
def clean(
    older_than_hours: Annotated[
        float,
        typer.Option(min=0, max=1e6, help="A younger file may be about to be registered."),
    ] = 24,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list the files.")] = False,
) -> None:
    """Remove the stored files that no version or dataset refers to."""
    from pts_service.registry.orphans import remove_orphans

    services, sizes = open_services(), []
    age = timedelta(hours=older_than_hours)
    for file in remove_orphans(services.database, services.files, age, dry_run):
        print(file.name)
        sizes.append(file.size)
    verb = "Would remove" if dry_run else "Removed"
    print(f"{verb} {len(sizes):,} unused file(s), {sum(sizes) / 2**20:,.1f} MB.")
