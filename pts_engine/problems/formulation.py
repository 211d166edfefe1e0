"""A problem as named variables and expressions: the step between any source and a `Program`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from pts_engine.problems.algebra import Expression, Product
from pts_engine.problems.program import Domains, Program

Sense = Literal["<=", "==", ">="]

_SENSE_CODES: dict[Sense, int] = {"<=": -1, "==": 0, ">=": 1}


@dataclass(frozen=True)
class Domain:
    lower: float = -math.inf
    upper: float = math.inf
    integer: bool = False

    def tightened(self) -> "Domain":
        """The same values, with whole bounds if they are whole."""
        if not self.integer:
            return self
        lower, upper = np.ceil(self.lower - 1e-9), np.floor(self.upper + 1e-9)
        return Domain(float(lower) + 0.0, float(upper), integer=True)


@dataclass(frozen=True)
class Constraint:
    """`body` compared with zero."""

    body: Expression
    sense: Sense


@dataclass(frozen=True)
class Formulation:
    outcomes: dict[str, Domain]
    parameters: dict[str, float]
    decisions: dict[str, Domain]
    recourse: dict[str, Domain]
    objective: Expression
    constraints: dict[str, Constraint]
    labels: Mapping[str, str] = field(default_factory=dict)
    """The user's name for an outcome, parameter or variable, where it is not its name here."""

    def compile(self) -> Program:
        variables = {name: at for at, name in enumerate([*self.decisions, *self.recourse, None])}
        bodies = [constraint.body for constraint in self.constraints.values()]
        # The zero keeps the matrix from being empty when the problem has no terms at all.
        objective = Expression({(None, ()): 0.0} | self.objective.terms)
        products: dict[Product, int] = {}
        terms = sorted(
            (row, variables[variable], products.setdefault(product, len(products)), coefficient)
            for row, body in enumerate([*bodies, objective])
            for (variable, product), coefficient in body.terms.items()
        )
        rows, columns, term_products, coefficients = map(np.array, zip(*terms, strict=True))
        term_starts = np.flatnonzero(np.diff(rows * len(variables) + columns, prepend=-1))

        symbols = {name: at for at, name in enumerate([*self.outcomes, *self.parameters])}
        factors, powers = np.zeros((2, len(products), max(map(len, products))), dtype=np.int64)
        for product, index in products.items():
            for slot, (name, power) in enumerate(product):
                factors[index, slot], powers[index, slot] = symbols[name], power

        return Program(
            outcomes=self._domains(self.outcomes),
            decisions=self._domains(self.decisions),
            recourse=self._domains(self.recourse),
            parameters={self.labels.get(n, n): value for n, value in self.parameters.items()},
            constraints=tuple(self.constraints),
            senses=np.array([_SENSE_CODES[c.sense] for c in self.constraints.values()], np.int64),
            first_stage=np.array([self._known_beforehand(body) for body in bodies], dtype=bool),
            rows=rows[term_starts],
            columns=columns[term_starts],
            term_starts=term_starts,
            coefficients=coefficients,
            products=term_products,
            factors=factors,
            powers=powers,
            units=np.ones(len(self.decisions)),
            lean_search=True,
        )

    def _known_beforehand(self, body: Expression) -> bool:
        return not any(
            variable in self.recourse or any(name in self.outcomes for name, _ in product)
            for variable, product in body.terms
        )

    def _domains(self, domains: Mapping[str, Domain]) -> Domains:
        tight = [domain.tightened() for domain in domains.values()]
        return Domains(
            names=tuple(self.labels.get(name, name) for name in domains),
            lower=np.array([domain.lower for domain in tight], dtype=np.float64),
            upper=np.array([domain.upper for domain in tight], dtype=np.float64),
            integer=np.array([domain.integer for domain in tight], dtype=bool),
        )
