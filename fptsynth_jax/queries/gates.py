"""The normal form of a Tally: no constant items, nested gates of one kind spliced, tests of one column merged."""

from collections.abc import Iterable, Sequence

import numpy as np

from .terms import OPERATIONS, Constant, Tally, Term, Test, gate_of, membership


def accepted_counts(gate: str, items: int, negated: bool = False) -> tuple[bool, ...]:
    """The `accept` of the gate "any", "all" or "parity" on some number of items."""
    if gate == "any":
        return (negated,) + (not negated,) * items
    if gate == "all":
        return (negated,) * items + (not negated,)
    return ((negated, not negated) * (items + 1))[: items + 1]


def tally(items: Sequence[Term], accept: tuple[bool, ...]) -> Term:
    """The term that is true when `accept[number of true items]` is. Items must be in normal form themselves."""
    varying = [item for item in items if not isinstance(item, Constant)]
    if len(varying) < len(items):
        certain = sum(item.value for item in items if isinstance(item, Constant))
        accept = accept[certain : certain + len(varying) + 1]
    if accept.count(accept[0]) == len(accept):
        return Constant(accept[0])
    if len(varying) == 1:
        return varying[0].negated() if accept[0] else varying[0]
    gate, negated = gate_of(accept), accept[0]
    if gate == "count":
        merged = _merge_exclusive(varying)
        return Tally(tuple(merged), accept) if len(merged) == len(varying) else tally(merged, accept[: len(merged) + 1])
    spliced, flipped = _splice(gate, varying)
    merged = _merge(gate, spliced)
    accept = accepted_counts(gate, len(merged), negated != flipped)
    return Tally(tuple(merged), accept) if len(merged) == len(spliced) else tally(merged, accept)


def _splice(gate: str, items: Iterable[Term]) -> tuple[list[Term], bool]:
    """Lift the items of inner gates of the same kind, and say whether that negates the result."""
    spliced: list[Term] = []
    flipped = False
    for item in items:
        if not isinstance(item, Tally):
            spliced.append(item)
        elif item.gate == gate and (gate == "parity" or not item.accept[0]):
            spliced += item.items
            flipped ^= item.accept[0]
        elif item.accept[0] and {gate, item.gate} == {"any", "all"}:  # De Morgan's laws.
            spliced += _splice(gate, [inner.negated() for inner in item.items])[0]
        else:
            spliced.append(item)
    return spliced, flipped


def _merge(gate: str, items: list[Term]) -> list[Term]:
    """Combine the tests of each column into one, and drop repeats, which cancel under parity."""
    tests: dict[int, list[Test]] = {}
    others: dict[Term, int] = {}
    for item in items:
        if isinstance(item, Test):
            tests.setdefault(item.column, []).append(item)
        else:
            others[item] = others.get(item, 0) + 1
    merged = [
        same[0] if len(same) == 1 else membership(column, OPERATIONS[gate].reduce([test.mask for test in same]))
        for column, same in tests.items()
    ]
    return [*merged, *(item for item, uses in others.items() if gate != "parity" or uses % 2)]


def _merge_exclusive(items: Sequence[Term]) -> list[Term]:
    """Tests of one column that are never true together add up to their union."""
    merged: list[Term] = []
    latest: dict[int, int] = {}
    for item in items:
        if isinstance(item, Test):
            other = merged[latest[item.column]] if item.column in latest else None
            if isinstance(other, Test) and not np.any(other.mask & item.mask):
                merged[latest[item.column]] = membership(item.column, other.mask | item.mask)
                continue
            latest[item.column] = len(merged)
        merged.append(item)
    return merged
