"""The errors that the engine raises on purpose. Their messages are written for the user."""

from collections.abc import Iterable
from difflib import get_close_matches


class PrescribeError(Exception):
    """The base of every deliberate error."""


class InputError(PrescribeError, ValueError):
    """The table, problem, settings or request cannot be used as given."""


class NoRowsError(InputError):
    """A file has no rows, which only some tables may."""

    def __init__(self, message: str, names: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.names = list(names)


class InfeasibleError(InputError):
    """No decision satisfies the constraints."""


class SolverError(PrescribeError):
    """The solver ended without a decision that can be trusted."""


class TimeLimitError(SolverError):
    """The time limit, in seconds, came before any feasible answer."""

    def __str__(self) -> str:
        return (
            f"No feasible decision was found in {self.args[0]:g} s. Raise time_limit, or lower "
            "method.max_scenarios."
        )


class ArtifactError(PrescribeError):
    """A stored model is damaged, or was written by a newer release."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that helps with an unknown name: the nearest known one, or else a list."""
    names = list(known)
    if nearest := get_close_matches(name, names, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from {listing(names)}." if names else "There are none."


def listing(names: Iterable[str], most: int = 12) -> str:
    quoted = [repr(name) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
