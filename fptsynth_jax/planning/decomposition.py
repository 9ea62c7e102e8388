"""The tree decomposition that an elimination order gives, and its nice form."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from .ordering import Elimination


class NiceNode(NamedTuple):
    """A node of a nice tree decomposition. `variable` is the one introduced or forgotten."""

    kind: Literal["leaf", "introduce", "forget", "join"]
    variable: int = -1


@dataclass(frozen=True)
class Decomposition:
    """One bag for each variable v: `bags[v]` is v and then its separator, in the order of elimination.

    `parents[v]` is -1 for a root. Unconnected parts of the graph have a root each.
    """

    bags: list[tuple[int, ...]]
    parents: list[int]

    @staticmethod
    def of(elimination: Elimination) -> "Decomposition":
        rank = {variable: position for position, variable in enumerate(elimination.order)}
        bags: list[tuple[int, ...]] = [()] * len(rank)
        for variable, separator in zip(elimination.order, elimination.separators, strict=True):
            bags[variable] = (variable, *sorted(separator, key=rank.__getitem__))
        return Decomposition(bags, [bag[1] if len(bag) > 1 else -1 for bag in bags])

    def nice(self) -> Iterator[NiceNode]:
        """The nice form in post-order. Its leaves and its one root have empty bags."""
        children: dict[int, list[int]] = {}
        for variable, parent in enumerate(self.parents):
            children.setdefault(parent, []).append(variable)
        stack = [(-1, 0)]
        while stack:
            variable, done = stack.pop()
            below, bag = children.get(variable, []), self.bags[variable] if variable >= 0 else ()
            if done or not below:
                present = self.bags[below[done - 1]][1:] if below else ()
                if not below:
                    yield NiceNode("leaf")
                yield from (NiceNode("introduce", v) for v in bag if v not in present)
                if done > 1:
                    yield NiceNode("join")
            if done < len(below):
                stack += [(variable, done + 1), (below[done], 0)]
            elif variable >= 0:
                yield NiceNode("forget", variable)
