"""The nodes of a query's expression tree, over column names and values."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ..errors import QueryError

MAX_DEPTH = 100  # Levels of nesting; a run of one operator, as in `a | b | c`, is one level.
MAX_TESTS = 1_000_000  # Tests in one query, counting a shared part each time that it is used.

Value = str | bool | int | float | datetime.date | None


class Operand:
    """What `~`, `&`, `|` and `^` work on: a query, or a column that stands for "is true"."""

    __array_ufunc__ = None  # Keeps NumPy scalars from taking over the operators.

    def _query(self) -> Query:
        raise NotImplementedError

    def __invert__(self) -> Query:
        query = self._query()
        return query.query if isinstance(query, Not) else Not(query)

    def __and__(self, other: Item) -> Query:
        return Combined("all", (self._query(), as_query(other)))

    def __or__(self, other: Item) -> Query:
        return Combined("any", (self._query(), as_query(other)))

    def __xor__(self, other: Item) -> Query:
        return Combined("parity", (self._query(), as_query(other)))

    def __rand__(self, other: Item) -> Query:
        return as_query(other) & self

    def __ror__(self, other: Item) -> Query:
        return as_query(other) | self

    def __rxor__(self, other: Item) -> Query:
        return as_query(other) ^ self

    def __bool__(self) -> NoReturn:
        raise QueryError(
            "a query is neither true nor false until it meets a row. Write &, | and ~ in place of `and`, `or` and "
            "`not`, put each comparison in parentheses, as in (fs.col('a') == 1) & (fs.col('b') == 2), and use "
            ".between(low, high) in place of a chain of comparisons."
        )

    @property
    def scope(self) -> frozenset[str]:
        """The names of the columns in the query's reduced diagram: those on which its value can depend."""
        from .scope import scope_of

        return scope_of(self._query())


Item = Operand | str | bool


class Query(Operand):
    """A Boolean function of a row. `str(query)` is its text in the query language, and equal texts are equal."""

    depth = 0
    tests = 1

    def _query(self) -> Query:
        return self

    def _measure(self, depth: int, tests: int) -> None:
        if depth > MAX_DEPTH:
            raise QueryError(
                f"a query is nested more than {MAX_DEPTH} levels deep. Flatten it with any_of, all_of or a count, "
                "or write it as a diagram."
            )
        if tests > MAX_TESTS:
            raise QueryError(
                f"a query holds more than {MAX_TESTS:,} tests once its shared parts are written out. "
                "Write it as a diagram, which keeps them shared."
            )
        self.__dict__.update(depth=depth, tests=tests)

    @cached_property
    def _text(self) -> str:
        from .printing import query_text

        return query_text(self)

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return f"<Query {self.brief()}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Query) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)

    def brief(self) -> str:
        """The text, cut to fit in a message."""
        return self._text if len(self._text) <= 100 else self._text[:97] + "..."


@dataclass(frozen=True, eq=False, repr=False)
class Truth(Query):
    """Always true, or always false."""

    value: bool


@dataclass(frozen=True, eq=False, repr=False)
class Flag(Query):
    """A Boolean column is true."""

    name: str


@dataclass(frozen=True, eq=False, repr=False)
class Among(Query):
    """A column holds one of some values; None stands for a missing cell."""

    name: str
    values: tuple[Value, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Between(Query):
    """A column lies in a range, ends included."""

    name: str
    low: Value
    high: Value


@dataclass(frozen=True, eq=False, repr=False)
class Compared(Query):
    """A column is `<`, `<=`, `>` or `>=` a value."""

    name: str
    relation: str
    value: Value


@dataclass(frozen=True, eq=False, repr=False)
class Not(Query):
    query: Query

    def __post_init__(self) -> None:
        self._measure(self.query.depth + 1, self.query.tests)


@dataclass(frozen=True, eq=False, repr=False)
class Combined(Query):
    """Two operands or more under the gate "any", "all" or "parity"."""

    gate: str
    operands: tuple[Query, ...]

    def __post_init__(self) -> None:
        depth = max([operand.depth + (not self._continues(operand)) for operand in self.operands])
        self._measure(depth, sum([operand.tests for operand in self.operands]))

    def __reduce__(self) -> tuple[Any, ...]:
        return Combined, (self.gate, self.items)

    def _continues(self, operand: Query) -> bool:
        return isinstance(operand, Combined) and operand.gate == self.gate

    @property
    def items(self) -> tuple[Query, ...]:
        """The operands with runs of this gate spliced in. Splicing late keeps `q = q | x` linear."""
        items, pending = [], list(reversed(self.operands))
        while pending:
            operand = pending.pop()
            if isinstance(operand, Combined) and operand.gate == self.gate:
                pending.extend(reversed(operand.operands))
            else:
                items.append(operand)
        return tuple(items)


@dataclass(frozen=True, eq=False, repr=False)
class Count(Query):
    """The number of true items is "at_least", "at_most" or "exactly" k."""

    relation: str
    k: int
    items: tuple[Query, ...]

    def __post_init__(self) -> None:
        depth = 1 + max((item.depth for item in self.items), default=0)
        self._measure(depth, 1 + sum(item.tests for item in self.items))


@dataclass(frozen=True, eq=False, repr=False)
class BitRange(Query):
    """Boolean columns, read as a binary number with the first one highest, lie in a range."""

    names: tuple[str, ...]
    low: int
    high: int

    def __post_init__(self) -> None:
        self._measure(0, len(self.names))


@dataclass(frozen=True, eq=False, repr=False)
class Branches(Query):
    """An ordered decision diagram, its nodes sorted by the order of their columns, so that the root is first.

    A node is (column, if false, if true), and a child is a Boolean or the position of a later node.
    """

    nodes: tuple[tuple[str, bool | int, bool | int], ...]

    def __post_init__(self) -> None:
        self._measure(0, len(self.nodes))


def as_query(item: object) -> Query:
    """A query from a query, a Boolean column or its name, or True or False."""
    if isinstance(item, Operand):
        return item._query()
    if isinstance(item, str):
        return Flag(str(item))
    if isinstance(item, bool | np.bool_):
        return Truth(bool(item))
    raise QueryError(
        f"{item!r:.80} is neither a query nor the name of a Boolean column. When you join comparisons, put each in "
        "parentheses, as in (fs.col('a') == 1) & (fs.col('b') == 2)."
    )
