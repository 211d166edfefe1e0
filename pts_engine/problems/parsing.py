"""Reads users' algebra. The text is parsed and checked against a whitelist, and never run.

Python nests a sum one level deeper for each term, which long sums would not survive. So `ast` is
given each sum as a flat tuple: `a - b*(c + d)` becomes `a, -b*(c, +d)`.
"""

import ast
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import cast

from pts_engine.errors import InputError, suggestion
from pts_engine.problems.algebra import MAX_EXPANDED_TERMS, Expression
from pts_engine.problems.formulation import Constraint, Sense
from pts_engine.support.specification import LARGEST_NUMBER

MAX_NESTING = 50
"""Deeper than anyone writes, and well within Python's limits on brackets and recursion."""
NAME = r"[^\W\d]\w*"

_Token = re.Match[str]
_TOKENS = re.compile(
    rf"(?P<operand>(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)|{NAME})"
    r"|(?P<comparison>[<>=]=)|(?P<foreign>\*\*|//|[^-+*/()\s])|\S"
)
_TOO_DEEP = f"it nests brackets, signs and products more than {MAX_NESTING} deep"


class Parser:
    """Reads the texts of one problem, which share its names and its limit on expansion."""

    def __init__(self, names: Mapping[str, Expression]) -> None:
        self._names = names
        self._terms_left = MAX_EXPANDED_TERMS

    def expression(self, text: str) -> Expression:
        tokens = _tokenise(text)
        if any(token["comparison"] for token in tokens):
            raise InputError("it has a comparison, which belongs in the constraints")
        return _in_range(self._side(tokens))

    def comparisons(self, text: str) -> dict[str, Constraint]:
        """One comparison, or the two ends of a range, by what each adds to the text's name."""
        tokens = _tokenise(text)
        places = [at for at, token in enumerate(tokens) if token["comparison"]]
        senses = [cast(Sense, tokens[at][0]) for at in places]
        if len(senses) != 1 and senses not in (["<=", "<="], [">=", ">="]):
            raise InputError(
                "it needs one of <=, >= and ==, or a range such as 1 <= x <= 5, and has "
                + (" and ".join(senses) if len(senses) == 2 else str(len(senses)))
            )
        sides = [self._side(tokens[a + 1 : b]) for a, b in pairwise([-1, *places, len(tokens)])]
        if len(sides) == 2:
            return {"": Constraint(_in_range(sides[0] - sides[1]), senses[0])}
        least, middle, most = sides if senses[0] == "<=" else sides[::-1]
        return {
            ".min": Constraint(_in_range(middle - least), ">="),
            ".max": Constraint(_in_range(middle - most), "<="),
        }

    def _side(self, tokens: Sequence[_Token]) -> Expression:
        if not tokens:
            raise InputError("an expression is missing")
        # With a line for each token, a node's line number leads back to the user's text.
        source = "[" + "\n".join(_as_python(tokens)) + "]"
        try:
            tree = ast.parse(source, mode="eval")
        except SyntaxError as error:
            raise _malformed(tokens[min(error.lineno or 1, len(tokens)) - 1]) from None
        except (RecursionError, MemoryError):
            raise InputError(_TOO_DEEP) from None
        return self._read(tree.body, tokens, -1)

    def _read(self, node: ast.expr, tokens: Sequence[_Token], depth: int) -> Expression:
        if depth > MAX_NESTING:
            raise InputError(_TOO_DEEP)
        match node:
            case ast.Name():
                return self._operand(tokens[node.lineno - 1])
            case ast.List(parts) | ast.Tuple(parts) if parts:
                return Expression.total(self._read(part, tokens, depth + 1) for part in parts)
            case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
                value = self._read(operand, tokens, depth + 1)
                return -value if isinstance(sign, ast.USub) else value
            case ast.BinOp(left, ast.Mult() | ast.Div() as operator, right):
                a, b = self._read(left, tokens, depth + 1), self._read(right, tokens, depth + 1)
                self._spend(len(a.terms) * len(b.terms))
                return a * b if isinstance(operator, ast.Mult) else a / b
            case ast.Call():
                place = _place(tokens[node.lineno - 1])
                raise InputError(f"a * is missing {place}; there are no functions")
        raise _malformed(tokens[node.lineno - 1])

    def _operand(self, token: _Token) -> Expression:
        text = token[0]
        if token["number"]:
            return Expression.number(float(text))
        if text not in self._names:
            hint = suggestion(text[:200], self._names).removesuffix(".")
            raise InputError(f"it has the unknown name {text[:200]!r}. {hint}")
        return self._names[text]

    def _spend(self, terms: int) -> None:
        self._terms_left -= terms
        if self._terms_left < 0:
            raise InputError(
                f"the problem's products multiply out to more than {MAX_EXPANDED_TERMS:,} terms"
            )


def _tokenise(text: str) -> list[_Token]:
    tokens = list(_TOKENS.finditer(text))
    opened = []
    for token in tokens:
        if token["foreign"]:
            raise InputError(
                f"it has {token[0]!r} {_place(token)}. Use only numbers, names, + - * / and round "
                "brackets, and compare with <=, >= or =="
            )
        if token[0] == "(":
            opened.append(token)
            if len(opened) > MAX_NESTING:
                raise InputError(_TOO_DEEP)
        elif token[0] == ")":
            if not opened:
                raise InputError(f"the bracket {_place(token)} was never opened")
            opened.pop()
    if opened:
        raise InputError(f"the bracket {_place(opened[-1])} is never closed")
    return tokens


def _as_python(tokens: Sequence[_Token]) -> list[str]:
    """Names and numbers become `_`, so that a Python keyword such as `yield` may be a name."""
    words = ["_" if token["operand"] else token[0] for token in tokens]
    return [
        "," + word if word in "+-" and before in "_)" else word
        for before, word in zip(["(", *words], words, strict=False)
    ]


def _in_range(expression: Expression) -> Expression:
    if not all(abs(value) <= LARGEST_NUMBER for value in expression.terms.values()):
        raise InputError(f"it has a number beyond {LARGEST_NUMBER:g}")
    return expression


def _malformed(token: _Token) -> InputError:
    return InputError(f"an operator or a term is missing {_place(token)}")


def _place(token: _Token) -> str:
    start = token.start()
    return f"at character {start + 1}, in {token.string[max(start - 15, 0) : start + 20]!r}"
