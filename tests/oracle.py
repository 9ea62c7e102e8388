"""A brute-force oracle: random workloads, with every query also written as a plain Python predicate.

The package is used only to construct the schema and the workload; rows and values never pass through it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

import fptsynth_jax as fs

Row = dict[str, Any]
Predicate = Callable[[Row], bool]


@dataclass(frozen=True)
class Case:
    """`codes` (rows, columns) lists every allowed row in lexicographic order; `values` (rows, queries) is 0 or 1."""

    schema: Any
    workload: Any
    codes: np.ndarray
    values: np.ndarray

    def __iter__(self):
        return iter((self.schema, self.workload, self.codes, self.values))

    def log_partition(self, z):
        scores = self.values @ np.asarray(z, np.float64)
        return scores.max() + np.log(np.exp(scores - scores.max()).sum())

    def probabilities(self, z):
        """The probability of each row of `codes`."""
        return np.exp(self.values @ np.asarray(z, np.float64) - self.log_partition(z))

    def expectations(self, z):
        return self.probabilities(z) @ self.values

    def maximum(self, z):
        return (self.values @ np.asarray(z, np.float64)).max()

    def row_numbers(self, codes):
        """Where each given row stands in `codes`; a row that is not allowed raises KeyError."""
        numbers = {row: number for number, row in enumerate(map(tuple, self.codes.tolist()))}
        return np.array([numbers[row] for row in map(tuple, np.asarray(codes).tolist())])


class QueryMaker:
    """Draws (query, predicate) pairs over `columns`, a dict from each name to its values."""

    def __init__(self, rng: np.random.Generator, columns: dict[str, list[Any]]):
        self.rng, self.columns = rng, columns
        self.booleans = [name for name, values in columns.items() if values == [0, 1]]
        self.leaves = [self.flag, self.equal, self.unequal, self.isin, self.between, self.bit_range, self.diagram]
        self.gates = ["~", "&", "|", "^", "any_of", "all_of", "parity", "at_least", "at_most", "exactly"]

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def some(self, options, least, most):
        count = self.rng.integers(least, min(most, len(options)) + 1)
        return [options[i] for i in self.rng.permutation(len(options))[:count]]

    def query(self, depth):
        if depth == 0 or self.rng.random() < 0.3:
            return self.pick(self.leaves[:5] * 2 + self.leaves)()
        return self.gate(self.pick(self.gates), depth)

    def flag(self):
        name = self.pick(self.booleans)
        return fs.any_of([name]), lambda row: row[name] == 1

    def equal(self):
        name = self.pick(list(self.columns))
        value = self.pick(self.columns[name])
        return fs.col(name) == value, lambda row: row[name] == value

    def unequal(self):
        name = self.pick(list(self.columns))
        value = self.pick(self.columns[name])
        return fs.col(name) != value, lambda row: row[name] != value

    def isin(self):
        name = self.pick(list(self.columns))
        values = self.some(self.columns[name], 1, 2)
        return fs.col(name).isin(values), lambda row: row[name] in values

    def between(self):
        name = self.pick([name for name in self.columns if name not in self.booleans])
        low, high = sorted(self.pick(self.columns[name]) for _ in range(2))
        return fs.col(name).between(low, high), lambda row: low <= row[name] <= high

    def bit_range(self):
        names = self.some(self.booleans, 2, 4)
        low, high = sorted(self.rng.integers(2 ** len(names), size=2).tolist())
        return fs.bit_range(names, low, high), lambda row: low <= int("".join(str(row[n]) for n in names), 2) <= high

    def diagram(self):
        nodes, below = {}, [False, True]
        for name in self.some(self.booleans, 2, 4):
            layer = {f"{name}.{i}": (name, self.pick(below[-3:]), self.pick(below)) for i in range(2)}
            nodes |= layer
            below = below + list(layer)

        def walk(row):
            node = below[-1]
            while isinstance(node, str):
                node = nodes[node][1 + row[nodes[node][0]]]
            return node

        return fs.diagram(nodes, below[-1]), walk

    def gate(self, kind, depth):
        count = {"~": 1, "&": 2, "|": 2, "^": 2}.get(kind) or int(self.rng.integers(2, 5))
        queries, predicates = zip(*(self.query(depth - 1) for _ in range(count)), strict=True)
        k = int(self.rng.integers(1, count + 1)) - (kind == "at_most")
        build, holds = {
            "~": (lambda: ~queries[0], lambda true: true == 0),
            "&": (lambda: queries[0] & queries[1], lambda true: true == 2),
            "|": (lambda: queries[0] | queries[1], lambda true: true > 0),
            "^": (lambda: queries[0] ^ queries[1], lambda true: true == 1),
            "any_of": (lambda: fs.any_of(queries), lambda true: true > 0),
            "all_of": (lambda: fs.all_of(queries), lambda true: true == count),
            "parity": (lambda: fs.parity(queries), lambda true: true % 2 == 1),
            "at_least": (lambda: fs.at_least(k, queries), lambda true: true >= k),
            "at_most": (lambda: fs.at_most(k, queries), lambda true: true <= k),
            "exactly": (lambda: fs.exactly(k, queries), lambda true: true == k),
        }[kind]
        return build(), lambda row: holds(sum(predicate(row) for predicate in predicates))


def random_columns(rng: np.random.Generator, booleans: int = 4) -> dict[str, list[Any]]:
    """Boolean columns, one of text, one of codes and one of other numbers, in a random order."""
    columns = {f"b{i}": [0, 1] for i in range(booleans)}
    columns |= {"colour": ["blue", "green", "red"], "zone": list(range(rng.integers(3, 5))), "size": [10, 25]}
    return {str(name): columns[name] for name in rng.permutation(list(columns))}


def all_rows(columns: dict[str, list[Any]]) -> list[Row]:
    return [dict(zip(columns, values, strict=True)) for values in product(*columns.values())]


def cell_predicates(columns: dict[str, list[Any]], scope) -> list[Predicate]:
    cells = product(*(columns[name] for name in scope))
    return [lambda row, cell=cell: tuple(row[name] for name in scope) == cell for cell in cells]


def random_case(
    rng: np.random.Generator, requirements: bool = False, *, queries: int | None = None, booleans: int = 4
) -> Case:
    """A small mixed schema and a workload on it, with marginals, nested queries and repeats.

    The workload has a query for each constructor, or for a random `queries` of them.
    """
    columns = random_columns(rng, booleans)
    maker, rows = QueryMaker(rng, columns), all_rows(columns)
    schema = fs.Schema({name: bool if name in maker.booleans else values for name, values in columns.items()})
    while requirements and len(schema.requirements) < 2:
        query, holds = maker.query(2)
        kept = [row for row in rows if holds(row)]
        if len(rows) // 4 <= len(kept) < len(rows):
            schema, rows = schema.require(query), kept

    pairs = [leaf() for leaf in maker.leaves] + [maker.gate(kind, int(rng.integers(1, 3))) for kind in maker.gates]
    pairs = [pairs[i] for i in rng.permutation(len(pairs))[:queries]]
    scopes = [maker.some(list(columns), 2, 2), maker.some(list(columns), 1, 3)]
    one_cell = fs.all_of([fs.col(name) == columns[name][-1] for name in scopes[0]])
    repeats = [*pairs[:1], (one_cell, cell_predicates(columns, scopes[0])[-1])]
    scopes.append(scopes[0][::-1])

    workload = fs.Workload(schema, [query for query, _ in pairs]) + fs.Workload.marginals(schema, scopes)
    workload += fs.Workload(schema, [query for query, _ in repeats])
    predicates = [holds for _, holds in pairs]
    predicates += [holds for scope in scopes for holds in cell_predicates(columns, scope)]
    predicates += [holds for _, holds in repeats]
    codes = np.array([[columns[name].index(row[name]) for name in columns] for row in rows])
    return Case(schema, workload, codes, np.array([[holds(row) for holds in predicates] for row in rows], np.int64))
