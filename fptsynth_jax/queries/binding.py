"""Binding: from queries on names and values to terms on column indices and codes, with reduced scopes."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from ..errors import Error, QueryError
from .diagrams import FALSE, TRUE, Forest, TooLarge
from .gates import accepted_counts, tally
from .syntax import Among, Between, BitRange, Branches, Combined, Compared, Count, Flag, Not, Query, Truth, as_query
from .terms import Constant, Tally, Term, membership, truth_table

_TABLE_CELLS = 2**12  # Up to here, a truth table finds a scope faster than a diagram does.


class Resolver(Protocol):
    """What binding needs of a schema. A column has `equal_mask`, `between_mask` and `true_mask`."""

    @property
    def columns(self) -> Sequence[Any]: ...

    @property
    def sizes(self) -> Sequence[int]: ...

    def position(self, name: str) -> int: ...


def bind(query: Query, resolver: Resolver) -> Term:
    """One query as a term; a `Binder` shares work among many."""
    return Binder(resolver).bind(query)


class Binder:
    """Binds queries to one schema.

    When a query's diagram passes the node limit, its term is still exact but may keep columns that it does not
    depend on; `reduced` is then false.
    """

    def __init__(self, resolver: Resolver) -> None:
        self._resolver, self._sizes = resolver, resolver.sizes
        self._tests: dict[object, Term] = {}
        self._query: Query = Truth(True)
        self._forest: Forest | None = None
        self.reduced = True

    def bind(self, query: Query) -> Term:
        self._query, self._forest, self.reduced = as_query(query), None, True
        try:
            return self._term(self._query)
        except Error as error:
            raise QueryError(f"in the query `{self._query.brief()}`: {error}") from None
        except TooLarge:
            raise QueryError(f"the diagram in `{self._query.brief()}` is too large. Split it into several.") from None

    def _term(self, query: Query) -> Term:
        match query:
            case Flag():
                return self._tests.get(query.name) or self._test(query.name, query)
            case Among(name, values):
                # Python holds 1, 1.0 and True equal, but a column of text may not.
                key = (name, values, *map(type, values))
                return self._tests.get(key) or self._test(key, query)
            case Between() | Compared():
                return self._tests.get(query) or self._test(query, query)
            case Combined(gate):
                items = [self._term(item) for item in query.items]
                return self._reduce(tally(items, accepted_counts(gate, len(items))))
            case Not(inner):
                return self._term(inner).negated()
            case Count(relation, k, operands):
                low, high = {"at_least": (k, len(operands)), "at_most": (0, k), "exactly": (k, k)}[relation]
                accept = tuple([low <= count <= high for count in range(len(operands) + 1)])
                return self._reduce(tally([self._term(item) for item in operands], accept))
            case BitRange():
                return self._bit_range(query)
            case Branches():
                return self._branches(query)
            case Truth(value):
                return Constant(value)
        raise TypeError(f"{type(query).__name__} is no kind of query")

    def _test(self, key: object, query: Flag | Among | Between | Compared) -> Term:
        self._tests[key] = membership(*self._mask(query))
        return self._tests[key]

    def _mask(self, query: Flag | Among | Between | Compared) -> tuple[int, np.ndarray]:
        """A test's column, and the codes for which it is true."""
        position = self._resolver.position(query.name)
        column = self._resolver.columns[position]
        try:
            match query:
                case Flag():
                    mask = column.true_mask()
                case Among(_, values):
                    mask = column.equal_mask(values)
                case Between(_, low, high):
                    mask = column.between_mask(low, high)
                case Compared(_, relation, value):
                    # A strict comparison is what the opposite one leaves of the cells that are not missing.
                    mask = column.between_mask(*((value, None) if relation in (">=", "<") else (None, value)))
                    if relation in "<>":
                        mask = column.between_mask(None, None) & ~mask
        except Error as error:
            raise QueryError(f"column {query.name!r}: {error}") from None
        return position, mask

    def _reduce(self, term: Term) -> Term:
        """Replace a tally by its reduced diagram if that reads fewer columns, as only overlapping items allow."""
        if not isinstance(term, Tally) or sum([len(item.columns) for item in term.items]) == len(term.columns):
            return term
        if len(term.columns) > 1 and self._needs_every_column(term):
            return term
        if self._forest is None:
            order = dict.fromkeys(self._resolver.position(name) for name, _ in appearances(self._query))
            self._forest = Forest(order, self._sizes)
        try:
            root = self._forest.build(term)
            return term if 1 < len(term.columns) == len(self._forest.scope(root)) else self._forest.term(root)
        except TooLarge:
            self.reduced = False
            return term

    def _needs_every_column(self, term: Term) -> bool:
        """Whether a small truth table shows that the term depends on all of its columns."""
        if len(term.columns) > 12 or math.prod(self._sizes[column] for column in term.columns) > _TABLE_CELLS:
            return False
        table = truth_table(term, self._sizes, term.columns)
        slices = (table.swapaxes(0, axis).tobytes() for axis in range(table.ndim))
        return all(flat != flat[: len(flat) // size] * size for flat, size in zip(slices, table.shape, strict=True))

    def _bits(self, names: Sequence[str]) -> tuple[dict[str, tuple[int, np.ndarray]], Forest]:
        """The position and true codes of each Boolean column, and a forest that reads them in this order."""
        bits = {name: self._mask(Flag(name)) for name in dict.fromkeys(names)}
        order = [position for position, _ in bits.values()]
        if len(set(order)) < len(order):
            raise QueryError("one column is spelled in two ways. Use the schema's spelling throughout.")
        return bits, Forest(order, self._sizes)

    def _bit_range(self, query: BitRange) -> Term:
        bits, forest = self._bits(query.names)
        low, high = query.low, min(query.high, 2 ** len(bits) - 1)
        if low > high:
            return Constant(False)
        # From the lowest bit up: whether the bits so far are at least low's, at most high's, and both.
        above = below = inside = TRUE
        for place, bit in enumerate(reversed(bits.values())):
            low_bit, high_bit = low >> place & 1, high >> place & 1
            if low_bit == high_bit:
                inside = forest.branch(*bit, *((FALSE, inside) if low_bit else (inside, FALSE)))
            else:
                inside = forest.branch(*bit, above, below) if high_bit else FALSE
            above = forest.branch(*bit, *((FALSE, above) if low_bit else (above, TRUE)))
            below = forest.branch(*bit, *((TRUE, below) if high_bit else (below, FALSE)))
        return forest.term(inside)

    def _branches(self, query: Branches) -> Term:
        bits, forest = self._bits([name for name, _, _ in query.nodes])
        built = [FALSE] * len(query.nodes)
        for position, (name, *children) in reversed(list(enumerate(query.nodes))):
            nodes = [int(child) if isinstance(child, bool) else built[child] for child in children]
            built[position] = forest.branch(*bits[name], *nodes)
        return forest.term(built[0])


def appearances(query: Query) -> Iterator[tuple[str, Query]]:
    """Each use of a column, from left to right: its name, and the test that reads it."""
    match query:
        case Flag() | Among() | Between() | Compared():
            yield query.name, query
        case Not(inner):
            yield from appearances(inner)
        case Combined() | Count():
            for item in query.items:
                yield from appearances(item)
        case BitRange(names):
            yield from ((name, Flag(name)) for name in names)
        case Branches(nodes):
            yield from ((name, Flag(name)) for name, _, _ in nodes)
