"""The compiled form of every problem: a two-stage linear or mixed-integer program, as arrays."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real

import numpy as np

from pts_engine.errors import InputError, suggestion
from pts_engine.inventory.optimizers import Optimizer
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Bools, Floats, Ints, collapsed
from pts_engine.support.specification import LARGEST_NUMBER


@storable("domains")
@dataclass(frozen=True)
class Domains:
    """Named quantities with their bounds and integrality."""

    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    integer: Bools

    def __len__(self) -> int:
        return len(self.names)

    def take(self, places: slice) -> "Domains":
        return Domains(
            self.names[places], self.lower[places], self.upper[places], self.integer[places]
        )

    @cached_property
    def discrete(self) -> bool:
        return bool(self.integer.any())

    @cached_property
    def _bounds(self) -> tuple[Floats, Floats]:
        return collapsed(self.lower), collapsed(self.upper)

    def project(self, values: Floats) -> Floats:
        """The nearest allowed values. The last axis runs over the names."""
        if self.discrete:
            values = np.where(self.integer, np.round(values), values)
        lower, upper = self._bounds
        projected: Floats = np.minimum(np.maximum(values, lower), upper)
        return projected


@storable("program")
@dataclass(frozen=True)
class Program:
    """A sparse matrix whose entries are sums of terms, each a number times a product of symbols.

    Rows are the constraints and then the objective. Columns are the decisions, the recourse
    variables, and a last one that is always 1. Symbols are the outcomes and then the parameters.
    """

    outcomes: Domains
    """Named by their columns in the user's table."""
    decisions: Domains
    recourse: Domains
    parameters: dict[str, float]
    constraints: tuple[str, ...]
    senses: Ints
    """Per constraint, its row is <= 0 (-1), == 0 (0) or >= 0 (1)."""
    first_stage: Bools
    """Per constraint, whether it is free of outcomes and recourse."""
    rows: Ints
    columns: Ints
    """The entries' places, sorted by row and then by column."""
    term_starts: Ints
    """Per entry, its first term."""
    coefficients: Floats
    products: Ints
    """Per term, its row in `factors` and `powers`."""
    factors: Ints
    powers: Ints
    """Per product, its symbols and their powers, padded with the power 0."""
    units: Floats
    """Per decision, what one unit of the variable is to the user, such as a pack size."""
    owners: Ints | None = None
    """Where the cost is a sum over outcomes: per recourse variable, its outcome."""
    unit_parameters: tuple[tuple[int, str], ...] = ()
    """The decisions whose unit is a parameter instead, each with its name."""
    lean_search: bool = False
    """Whether integer searches start lean. Where optima tie, that decides which one is found, so a
    stored model keeps the way that it was trained with."""
    optimizers: dict[str, Optimizer] = field(default_factory=dict)
    """For stock that is played: the ways of ordering. The matrix is then empty."""
    closes_gaps: bool = True
    """Whether HiGHS settles orders that share limits, where the quick allocation leaves a gap.
    That can take minutes, and played stock has an allocation in every period."""

    @property
    def objective_row(self) -> int:
        return len(self.constraints)

    @property
    def constant_column(self) -> int:
        return len(self.decisions) + len(self.recourse)

    @cached_property
    def term_entries(self) -> Ints:
        """Per term, its entry."""
        return np.searchsorted(self.term_starts, np.arange(len(self.products)), side="right") - 1

    def entries(self, outcomes: Floats, parameters: Floats) -> Floats:
        """The entries' values, in a row for each row of `outcomes`."""
        symbols = np.empty((len(outcomes), len(self.outcomes) + len(parameters)))
        symbols[:, : len(self.outcomes)], symbols[:, len(self.outcomes) :] = outcomes, parameters
        with np.errstate(all="ignore"):
            products = (symbols[:, self.factors] ** self.powers).prod(axis=2)
            terms = products[:, self.products] * self.coefficients
        if not (np.abs(terms) <= LARGEST_NUMBER).all():
            term = np.argwhere(~(np.abs(terms) <= LARGEST_NUMBER))[0, 1]
            row = self.rows[self.term_entries[term]]
            place = (*map(repr, self.constraints), "the objective")[row]
            raise InputError(
                f"A coefficient of {place} divides by zero or exceeds {LARGEST_NUMBER:g}. "
                "Check the outcomes and parameters in it."
            )
        return np.add.reduceat(terms, self.term_starts, axis=1)

    def units_under(self, parameters: Floats) -> Floats:
        """`units`, for one vector of parameters or a row of them each."""
        if not self.unit_parameters:
            return self.units
        units = np.tile(self.units, (*parameters.shape[:-1], 1))
        for decision, name in self.unit_parameters:
            units[..., decision] = parameters[..., list(self.parameters).index(name)]
        return units

    def parameter_values(self, overrides: Mapping[str, float] | None = None) -> Floats:
        """The parameters in order: their defaults, unless overridden."""
        overrides = overrides or {}
        for name, value in overrides.items():
            if name not in self.parameters:
                raise InputError(
                    f"The problem has no parameter {name!r}. {suggestion(name, self.parameters)}"
                )
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"The parameter {name!r} must be a finite number, not {value!r}.")
        return np.array(list({**self.parameters, **overrides}.values()), dtype=np.float64)
