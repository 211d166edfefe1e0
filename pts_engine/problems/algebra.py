"""Expressions linear in the variables, with outcomes and parameters in the coefficients."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from pts_engine.errors import InputError

# Outcomes and parameters with their powers, sorted by name. The empty product is 1.
Product = tuple[tuple[str, int], ...]
# A variable, or None for a constant term, and the product that multiplies it.
Term = tuple[str | None, Product]

MAX_EXPANDED_TERMS = 500_000
"""Products of sums multiply their lengths, so a short text could otherwise exhaust the memory."""
MAX_DEGREE = 8
"""More than a cost formula needs, and it bounds the work of expanding a power."""


@dataclass(frozen=True)
class Expression:
    """A sum of terms, each with its numeric coefficient."""

    terms: dict[Term, float]

    @classmethod
    def number(cls, value: float) -> Self:
        return cls({(None, ()): float(value)})

    @classmethod
    def variable(cls, name: str) -> Self:
        return cls({(name, ()): 1.0})

    @classmethod
    def symbol(cls, name: str) -> Self:
        """An outcome or a parameter."""
        return cls({(None, ((name, 1),)): 1.0})

    @classmethod
    def total(cls, parts: Iterable["Expression"]) -> Self:
        terms: dict[Term, float] = {}
        for part in parts:
            for term, coefficient in part.terms.items():
                terms[term] = terms.get(term, 0.0) + coefficient
        return cls({term: coefficient for term, coefficient in terms.items() if coefficient})

    @property
    def constant(self) -> bool:
        return all(term == (None, ()) for term in self.terms)

    def __neg__(self) -> "Expression":
        return Expression({term: -coefficient for term, coefficient in self.terms.items()})

    def __sub__(self, other: "Expression") -> "Expression":
        return Expression.total([self, -other])

    def __mul__(self, other: "Expression") -> "Expression":
        if len(self.terms) * len(other.terms) > MAX_EXPANDED_TERMS:
            raise InputError(f"a product expands to more than {MAX_EXPANDED_TERMS:,} terms")
        return Expression.total(
            Expression({_times(left, right): a * b})
            for left, a in self.terms.items()
            for right, b in other.terms.items()
        )

    def __truediv__(self, other: "Expression") -> "Expression":
        divisors = [(term, value) for term, value in other.terms.items() if value]
        if not divisors:
            raise InputError("it divides by zero")
        if variables := [variable for (variable, _), _ in divisors if variable is not None]:
            raise InputError(f"it divides by the variable {variables[0]!r}, which is not linear")
        if len(divisors) > 1:
            raise InputError("it divides by a sum; make that sum a parameter of its own")
        (_, product), value = divisors[0]
        inverse = tuple((name, -power) for name, power in product)
        return self * Expression({(None, inverse): 1 / value})

    def __pow__(self, exponent: float) -> "Expression":
        if exponent not in range(-MAX_DEGREE, MAX_DEGREE + 1):
            raise InputError(f"it has the power {exponent:g}, which is not a small whole number")
        one = Expression.number(1)
        power = math.prod([self] * abs(int(exponent)), start=one)
        return power if exponent >= 0 else one / power


def _times(left: Term, right: Term) -> Term:
    if left[0] is not None and right[0] is not None:
        raise InputError(
            f"it has a product of two variables, {left[0]!r} and {right[0]!r}, which is not linear"
        )
    variable = right[0] if left[0] is None else left[0]
    if not (left[1] and right[1]):
        return variable, left[1] or right[1]
    powers = Counter(dict(left[1]))
    powers.update(dict(right[1]))
    if sum(map(abs, powers.values())) > MAX_DEGREE:
        raise InputError(f"a term multiplies more than {MAX_DEGREE} outcomes and parameters")
    return variable, tuple(sorted((name, power) for name, power in powers.items() if power))
