"""`pts problem export`."""

import json
import runpy
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from pts_engine.errors import InputError

commands = typer.Typer()
problem = typer.Typer(help="Prepare a problem of your own.", no_args_is_help=True)
commands.add_typer(problem, name="problem")


@problem.command()
def export(
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="A Python file.")],
) -> None:
    """Run a file that builds a Pyomo model, and write that model as a problem in JSON.

    The file sets `model`, `decisions` (its first-stage Vars), `outcomes` (mutable Params) and,
    if it has any, `parameters` (mutable Params).
    """
    from pts_engine import export_problem

    # As under `python FILE`, it may import its neighbours. What it prints is kept out of the JSON.
    sys.path.insert(0, str(file.resolve().parent))
    with redirect_stdout(sys.stderr):
        defined = runpy.run_path(str(file))
        for name in ("model", "decisions", "outcomes"):
            if name not in defined:
                raise InputError(
                    f"{file.name} does not set {name!r} at its top level. It needs model, "
                    "decisions and outcomes, as in: decisions = [model.order]"
                )
        exported = export_problem(
            defined["model"],
            decisions=defined["decisions"],
            outcomes=defined["outcomes"],
            parameters=defined.get("parameters", ()),
        )
    print(json.dumps(exported, indent=2))
