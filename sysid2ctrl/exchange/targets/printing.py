"""What the printers of all languages share: infix expressions, and vector statements written as loops."""

from __future__ import annotations

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from ..law.expressions import COMPARISONS, Expression, Variable
from ..law.program import Assign, Branch, Program, Repeat, Statement

WIDTH = 110
_BINDING = {"or": 1, "and": 1, **dict.fromkeys(COMPARISONS, 2), "+": 3, "-": 3, "*": 4, "/": 4, "not": 5}


class Printer(ABC):
    """Prints a program's statements. A language supplies the templates, and `leaf` and `assignment`."""

    operators: ClassVar[dict[str, str]]
    """Each operation as a template for its operands, apart from the infix ones that all languages share."""
    comment: ClassVar[str]
    branch: ClassVar[tuple[str, str, str]]
    loop: ClassVar[tuple[str, str]]
    indent: ClassVar[str] = "    "
    continuation: ClassVar[str] = ""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.pending: list[str] = []
        """Statements that must precede the one whose expression is being printed."""

    @abstractmethod
    def leaf(self, expression: Expression, entry: str) -> str | None:
        """The text of what has no template in `operators`; otherwise None."""

    @abstractmethod
    def assignment(self, statement: Assign) -> list[str]:
        """The lines of one assignment."""

    def expression(self, expression: Expression, entry: str = "") -> str:
        """The text of an expression; in a language without vectors, of its entry at the index `entry`."""
        if (text := self.leaf(expression, entry)) is not None:
            return text
        op, args = expression.op, []
        for position, arg in enumerate(expression.args):
            text = self.expression(arg, entry)
            args.append(f"({text})" if _needs_parentheses(op, arg.op, position) else text)
        return self.operators.get(op, f"{{}} {op} {{}}").format(*args)

    def lines(self, statements: list[Statement]) -> list[str]:
        """The lines of some statements, without a margin; none where there are only comments."""
        lines: list[str] = []
        for statement in statements:
            match statement:
                case str():
                    lines += [*([""] if lines else []), self.comment.format(statement)]
                case Assign():
                    lines += self.assignment(statement)
                case Branch(condition, then, otherwise):
                    test = self.expression(condition)
                    lines += [*self.taken(), *self.either(test, self.lines(then), self.lines(otherwise))]
                case Repeat(counter, count, body):
                    lines += self.repeated(counter.name, count, self.lines(body))
        opening = self.comment.partition("{")[0]
        return lines if any(line and not line.startswith(opening) for line in lines) else []

    def taken(self) -> list[str]:
        """The pending statements, which are then no longer pending."""
        lines, self.pending = self.pending, []
        return lines

    def either(self, condition: str, then: list[str], otherwise: list[str]) -> list[str]:
        """An if statement; nothing where both branches are empty."""
        head, middle, end = self.branch
        if not then and otherwise:
            return self.either(self.operators["not"].format(f"({condition})"), otherwise, [])
        rest = [middle, *self.indented(otherwise)] if otherwise else []
        return [head.format(condition), *self.indented(then), *rest, end] if then else []

    def repeated(self, counter: str, count: int, body: list[str]) -> list[str]:
        """A loop."""
        head, end = self.loop
        return [head.format(counter=counter, count=count, last=count - 1), *self.indented(body), end]

    def indented(self, lines: Iterable[str]) -> list[str]:
        """Lines one level further in."""
        return [self.indent + line if line else "" for line in lines]

    def text(self, lines: Iterable[str], depth: int = 1) -> str:
        """Lines at a margin, with long statements broken between words."""
        found, opening = [], self.comment.partition("{")[0]
        for line in (self.indent * depth + line if line else "" for line in lines):
            margin = " " * (len(line) - len(line.lstrip())) + 2 * self.indent
            whole = len(line) <= WIDTH or opening in line
            found.append(line if whole else f"{self.continuation}\n".join(wrapped(line, margin)))
        return "\n".join(found)


class LoopPrinter(Printer):
    """For a language without vectors: each assignment to a vector is a loop over i."""

    assign: ClassVar[str]

    @abstractmethod
    def stored(self, variable: Variable, indices: list[str]) -> str:
        """A variable with some of its indices."""

    def element(self, expression: Expression, *entries: str) -> str:
        """A variable or a part of one, indexed further by as many of `entries` as it has axes."""
        variable, *position = expression.args or (expression,)
        assert isinstance(variable, Variable)
        return self.stored(variable, [*map(self.expression, position), *entries[: len(expression.shape)]])

    def assignment(self, statement: Assign) -> list[str]:
        size = statement.target.shape
        entry = "i" if size > (1,) else "0"
        lines = self.entry_assignment(statement, entry)
        return self.repeated(entry, size[0], lines) if entry == "i" else lines

    def entry_assignment(self, statement: Assign, entry: str) -> list[str]:
        """The lines that assign one entry."""
        line = self.assign.format(
            self.element(statement.target, entry), self.expression(statement.value, entry)
        )
        return [*self.taken(), line]


def _needs_parentheses(outer: str, inner: str, position: int) -> bool:
    if outer not in _BINDING or inner not in _BINDING:
        return False
    # Rounding makes a + (b + c) differ from a + b + c, and the languages rank `and` and `or` differently.
    if _BINDING[inner] == _BINDING[outer]:
        return position > 0 or (inner != outer and _BINDING[outer] == 1)
    return _BINDING[inner] < _BINDING[outer] or (_BINDING[outer], _BINDING[inner]) == (1, 2)


def wrapped(text: str, margin: str = "", width: int = WIDTH - 4) -> list[str]:
    """Text broken at its blanks only; `margin` starts each line after the first."""
    return textwrap.wrap(
        text, width, subsequent_indent=margin, break_long_words=False, break_on_hyphens=False
    )


def digits(value: Any, dtype: np.dtype[Any]) -> str:
    """The shortest decimal that reads back as the same float, always with a point: 1.0, 2.5e-07."""
    number = dtype.type(value) + dtype.type(0)
    if number == 0 or 1e-4 <= abs(number) < 1e7:
        return np.format_float_positional(number, trim="0")
    return np.format_float_scientific(number, trim="0")
