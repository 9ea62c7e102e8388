"""Which entry of each marginal, and which terms, hold for a row."""

from collections.abc import Iterator

import numpy as np

from ..workloads.queryset import QuerySet


def cells_by_group(queries: QuerySet, codes: np.ndarray) -> Iterator[np.ndarray]:
    """For each marginal and then each term, the entry that holds for each row; len(queries) where a term is false."""
    for scope, offset in zip(queries.marginals, queries.offsets.tolist(), strict=False):
        cells = np.zeros(len(codes), np.int32)
        for column in scope:
            cells *= queries.domain.sizes[column]
            cells += codes[:, column]
        yield cells + offset
    for entry, term in enumerate(queries.terms, int(queries.offsets[-1])):
        true = np.broadcast_to(term.evaluate(codes.T.__getitem__), len(codes))
        yield np.where(true, np.int32(entry), np.int32(len(queries)))


def cell_matrix(queries: QuerySet, codes: np.ndarray) -> np.ndarray:
    """The same as one int32 array of shape (marginals + terms, rows)."""
    groups, codes = len(queries.marginals) + len(queries.terms), np.asfortranarray(codes)
    return np.fromiter(cells_by_group(queries, codes), np.dtype((np.int32, (len(codes),))), groups)


def tilt(queries: QuerySet, z: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Weights of the rows that sum to 1, in proportion to exp(sum of z[f] * f(x))."""
    scores, padded = np.zeros(len(codes)), np.append(z, 0)
    for cells in cells_by_group(queries, codes):
        scores += padded[cells]
    weights = np.exp(scores - scores.max())
    return weights / weights.sum()
