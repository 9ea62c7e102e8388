"""The scope of a query without a schema, found by binding it to the columns that its own tests imply."""

import datetime
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..errors import QueryError
from .binding import Binder, appearances
from .syntax import Among, Between, Compared, Flag, Query, Value


def scope_of(query: Query) -> frozenset[str]:
    """The columns of the query's reduced diagram. A schema can only shrink this set, by ruling out values."""
    tests: dict[str, list[Query]] = {}
    for name, test in appearances(query):
        tests.setdefault(name, []).append(test)
    binder = Binder(_ImpliedSchema(tests))
    term = binder.bind(query)
    if not binder.reduced:
        raise QueryError(
            f"the decision diagram of `{query.brief()}` is too large to build, so its scope is unknown. "
            "Write tests that belong together next to each other. The query can still be used in a workload."
        )
    names = list(tests)
    return frozenset(names[column] for column in term.columns)


class _ImpliedSchema:
    def __init__(self, tests: dict[str, list[Query]]) -> None:
        self.columns = [_ImpliedColumn(uses) for uses in tests.values()]
        self.sizes = [len(column.places) for column in self.columns]
        self._positions = {name: position for position, name in enumerate(tests)}

    def position(self, name: str) -> int:
        return self._positions[name]


class _ImpliedColumn:
    """One code for each value that is mentioned, for each gap around those, and for a missing cell.

    A column that is used as a Boolean, and compared with nothing but 0 and 1, has just those two codes.
    """

    def __init__(self, tests: list[Query]) -> None:
        values = {value for test in tests for value in _mentioned(test)}
        boolean = values <= {0, 1} and any(isinstance(test, Flag) for test in tests)
        keys = sorted({_key(value) for value in ({0, 1} if boolean else values) if value is not None})
        self._places = {key: 2.0 * rank + 1 for rank, key in enumerate(keys)}
        self.places = np.array([1.0, 3.0]) if boolean else np.append(np.arange(2.0 * len(keys) + 1), np.nan)

    def equal_mask(self, values: Iterable[Value]) -> np.ndarray:
        mask = np.isin(self.places, [self._places[_key(value)] for value in values if value is not None])
        return mask | (np.isnan(self.places) & (None in values))

    def between_mask(self, low: Value, high: Value) -> np.ndarray:
        first = -np.inf if low is None else self._places[_key(low)]
        last = np.inf if high is None else self._places[_key(high)]
        return (first <= self.places) & (self.places <= last)

    def true_mask(self) -> np.ndarray:
        return self.places == self._places[_key(True)]


def _mentioned(test: Query) -> tuple[Value, ...]:
    match test:
        case Among(_, values):
            return values
        case Between(_, low, high):
            return low, high
        case Compared(_, _, value):
            return (value,)
    return (True,)


def _key(value: Value) -> tuple[int, Any]:
    """Orders values of mixed types: numbers, then dates, then texts."""
    if isinstance(value, datetime.date):
        return 1, value.isoformat().removesuffix("T00:00:00")
    return 2 * isinstance(value, str), value
