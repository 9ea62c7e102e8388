"""Edge lists of the pairwise models on which inference is timed. The peers import this too, so it needs only NumPy."""

import numpy as np

Edges = list[tuple[int, int]]


def graph(name: str) -> tuple[list[int], Edges]:
    """Column sizes and edges for a name such as "chain 300", "grid 10 10" or "mixed 1000"."""
    kind, *words = name.split()
    shape = [int(word) for word in words]
    count = int(np.prod(shape))
    rng = np.random.default_rng(0)
    if kind == "grid":
        across = [(i, i + 1) for i in range(count) if (i + 1) % shape[1]]
        return [2] * count, across + [(i, i + shape[1]) for i in range(count - shape[1])]
    parent = {
        "chain": lambda i: i - 1,
        "star": lambda i: 0,
        "bushy": lambda i: (i - 1) // 2,
        "tree": lambda i: int(rng.integers(i)),
        "mixed": lambda i: int(rng.integers(i)),
    }[kind]
    sizes = rng.integers(2, 17, count).tolist() if kind == "mixed" else [2] * count
    return sizes, [(parent(i), i) for i in range(1, count)]


def weights(sizes: list[int], edges: Edges) -> np.ndarray:
    """One standard normal weight for each cell of each edge, the second column fastest."""
    return np.random.default_rng(1).normal(size=sum(sizes[a] * sizes[b] for a, b in edges))
