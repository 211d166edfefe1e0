"""The `pts` command. Commands import what they need when they run, so that `--help` is instant."""

import sys
from typing import Annotated

import typer

import pts_engine
from pts_engine.errors import PrescribeError
from pts_service.cli import buy, decide, evaluate, monitor, plans, problem, registry, serve, train
from pts_service.cli.output import escape_unprintable


def main() -> None:
    pts = typer.Typer(
        help="Prescribe-then-Select: feasible decisions from a table of history.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    pts.callback()(_global_options)
    for group in (serve, train, decide, buy, plans, evaluate, monitor, registry, problem):
        pts.add_typer(group.commands)
    escape_unprintable()
    try:
        pts(prog_name="pts")
    except PrescribeError as error:
        sys.exit(f"Error: {error}")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"pts {pts_engine.__version__}")
        raise typer.Exit


def _global_options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass
