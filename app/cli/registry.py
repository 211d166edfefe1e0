"""`pts models` and `pts migrate`."""

import typer

from app.cli.output import print_table
from app.cli.shared import open_services

commands = typer.Typer()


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
def migrate() -> None:
    """Create the registry's tables, or bring them up to date."""
    open_services()
    print("The registry is up to date.")
