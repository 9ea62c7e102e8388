"""Terms: queries bound to column indices and codes, with negation folded in.

Terms are immutable, and equal when their content is. The constructors here trust their arguments;
`gates.tally` and `layers.minimal` build terms in normal form.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from hashlib import blake2b
from typing import Any, Literal

import numpy as np

ColumnCodes = Callable[[int], np.ndarray]
Gate = Literal["any", "all", "parity", "count"]


@dataclass(frozen=True, eq=False)
class _Content:
    """Identity by a digest of the content, so that comparing or hashing never walks a term."""

    columns: tuple[int, ...] = field(init=False, repr=False)
    digest: bytes = field(init=False, repr=False)

    def _seal(self, columns: tuple[int, ...], content: bytes, **normalized: Any) -> None:
        self.__dict__.update(normalized, columns=columns, digest=blake2b(content, digest_size=20).digest())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Content) and self.digest == other.digest

    def __hash__(self) -> int:
        return int.from_bytes(self.digest[:7])


def _frozen(values: Any, dtype: type) -> np.ndarray:
    array: np.ndarray = np.array(values, dtype=dtype, order="C")
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class Constant(_Content):
    """True of every row, or of none."""

    value: bool

    def __post_init__(self) -> None:
        self._seal((), b"C%d" % bool(self.value), value=bool(self.value))

    def negated(self) -> Constant:
        return Constant(not self.value)

    def evaluate(self, column: ColumnCodes) -> np.ndarray:
        return np.array(self.value)


@dataclass(frozen=True, eq=False)
class Test(_Content):
    """True when `mask[code]` is, for the code of one column. `mask` has shape (size,) and is not constant."""

    __test__ = False  # The name would make pytest collect it.

    column: int
    mask: np.ndarray

    def __post_init__(self) -> None:
        column, mask = int(self.column), _frozen(self.mask, bool)
        self._seal((column,), b"T%d:" % column + mask.tobytes(), column=column, mask=mask)

    def negated(self) -> Test:
        return Test(self.column, ~self.mask)

    def evaluate(self, column: ColumnCodes) -> np.ndarray:
        return self.mask.take(column(self.column))


@dataclass(frozen=True, eq=False)
class Tally(_Content):
    """True when `accept[number of true items]` is. It has two items or more, none of them constant."""

    items: tuple[Term, ...]
    accept: tuple[bool, ...]

    def __post_init__(self) -> None:
        items = tuple(sorted(self.items, key=lambda item: (item.columns, item.digest)))
        accept = tuple(map(bool, self.accept))
        columns = tuple(sorted({column for item in items for column in item.columns}))
        content = b"".join([b"N", bytes(accept), *[item.digest for item in items]])
        self._seal(columns, content, items=items, accept=accept)

    @cached_property
    def gate(self) -> Gate:
        """The gate that this term, or its negation if `accept[0]`, applies to its items."""
        return gate_of(self.accept)

    def negated(self) -> Tally:
        return Tally(self.items, tuple(not accepted for accepted in self.accept))

    def evaluate(self, column: ColumnCodes) -> np.ndarray:
        values = (item.evaluate(column) for item in self.items)
        if self.gate == "count":
            return np.array(self.accept).take(reduce(np.add, values, np.zeros((), np.int32)))
        combined = reduce(OPERATIONS[self.gate], values)
        return ~combined if self.accept[0] else combined


@dataclass(frozen=True, eq=False)
class Diagram(_Content):
    """A minimal layered decision diagram that reads the columns in `order`.

    From state 0, `state = layers[i][state, code of order[i]]`; the term is true when `accept[state]` is at the end.
    """

    order: tuple[int, ...]
    layers: tuple[np.ndarray, ...]
    accept: np.ndarray

    def __post_init__(self) -> None:
        order, accept = tuple(map(int, self.order)), _frozen(self.accept, bool)
        layers = tuple(_frozen(layer, np.int32) for layer in self.layers)
        header = f"D{order}{[layer.shape for layer in layers]}".encode()
        content = b"".join([header, *[layer.tobytes() for layer in layers], accept.tobytes()])
        self._seal(tuple(sorted(order)), content, order=order, layers=layers, accept=accept)

    def negated(self) -> Diagram:
        return Diagram(self.order, self.layers, ~self.accept)

    def evaluate(self, column: ColumnCodes) -> np.ndarray:
        state = np.zeros((), np.int32)
        for index, layer in zip(self.order, self.layers, strict=True):
            state = layer.take(state * layer.shape[1] + column(index).astype(np.int32))
        return self.accept.take(state)


Term = Constant | Test | Tally | Diagram

OPERATIONS: dict[str, np.ufunc] = {"any": np.bitwise_or, "all": np.bitwise_and, "parity": np.bitwise_xor}


def gate_of(accept: tuple[bool, ...]) -> Gate:
    """Name the gate whose accepted counts, or rejected ones if `accept[0]`, these are."""
    like_zero = accept.count(accept[0])
    if like_zero == 1:
        return "any"
    if like_zero == len(accept) - 1 and accept[-1] != accept[0]:
        return "all"
    return "parity" if accept[1] != accept[0] and accept[2:] == accept[:-2] else "count"


def membership(column: int, mask: np.ndarray) -> Test | Constant:
    """The term that is true for the codes in `mask`, which may be all of them or none."""
    selected = np.count_nonzero(mask)
    return Test(column, mask) if 0 < selected < len(mask) else Constant(bool(selected))


def truth_table(term: Term, sizes: Sequence[int], columns: Sequence[int]) -> np.ndarray:
    """The term's values, with an axis for each of `columns`, an ascending superset of its scope."""
    shape = [sizes[column] for column in columns]
    axes = {c: np.arange(sizes[c]).reshape((-1,) + (1,) * (len(shape) - 1 - i)) for i, c in enumerate(columns)}
    table = np.empty(shape, bool)
    table[...] = term.evaluate(axes.__getitem__)
    return table


def cell(columns: Sequence[int], codes: Sequence[int], sizes: Sequence[int]) -> Term:
    """The term for one cell of the marginal on `columns`. `sizes` covers every column of the schema."""
    tests = [Test(c, np.arange(sizes[c]) == code) for c, code in zip(columns, codes, strict=True) if sizes[c] > 1]
    if len(tests) < 2:
        return tests[0] if tests else Constant(True)
    return Tally(tuple(tests), (False,) * len(tests) + (True,))


def term_to_json(term: Term) -> dict[str, Any]:
    """Plain data from which `term_from_json` rebuilds an equal term."""
    if isinstance(term, Constant):
        return {"constant": term.value}
    if isinstance(term, Test):
        return {"column": term.column, "codes": np.flatnonzero(term.mask).tolist()}
    accepted = np.flatnonzero(term.accept).tolist()
    if isinstance(term, Tally):
        return {"items": [term_to_json(item) for item in term.items], "accept": accepted}
    return {"order": list(term.order), "layers": [layer.tolist() for layer in term.layers], "accept": accepted}


def term_from_json(obj: dict[str, Any], sizes: Sequence[int]) -> Term:
    """Rebuild a term. Damaged data raises ValueError, LookupError or TypeError."""

    def flags(positions: list[int], length: int) -> np.ndarray:
        mask = np.zeros(length, bool)
        mask[positions] = True
        return mask

    if "constant" in obj:
        return Constant(obj["constant"])
    if "column" in obj:
        return membership(range(len(sizes)).index(obj["column"]), flags(obj["codes"], sizes[obj["column"]]))
    if "items" in obj:
        items = tuple(term_from_json(item, sizes) for item in obj["items"])
        if len(items) < 2:
            raise ValueError("a count needs two items or more")
        return Tally(items, tuple(flags(obj["accept"], len(items) + 1)))
    layers, states = tuple(np.array(layer, np.int32) for layer in obj["layers"]), 1
    for column, layer in zip(obj["order"], layers, strict=True):
        if column < 0 or layer.shape != (states, sizes[column]) or layer.min() < 0 or layer.max() >= layer.size:
            raise ValueError("the layers of a diagram do not fit together")
        states = int(layer.max()) + 1
    return Diagram(tuple(obj["order"]), layers, flags(obj["accept"], states))
