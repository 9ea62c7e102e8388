"""From noisy histograms to a range and its bins. This sees no rows.

Positions are in ticks, the whole units of a column's precision, and a cell of a histogram is half-open.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

LIKELY = 3.3  # deviations that establish a count which was expected; an unexpected one needs more
_KEPT = 1.0  # deviations that keep a cell next to the range inside it
_MOST_PIECES = 50


def reach(counts: np.ndarray, deviation: float) -> tuple[int, float]:
    """The length of the prefix of `counts` that stands highest above the noise, and its height in deviations."""
    if not len(counts):
        return 0, 0.0
    heights = np.cumsum(counts) / (deviation * np.sqrt(np.arange(1, len(counts) + 1)))
    return int(heights.argmax()) + 1, float(heights.max())


def core(counts: np.ndarray, deviation: float, bar: float) -> tuple[int, int] | None:
    """The cells from the first to the last that pass `bar` deviations, or else the best run that does so together."""
    high = np.flatnonzero(counts > bar * deviation)
    if len(high):
        return int(high[0]), int(high[-1]) + 1
    runs = [(*reach(counts[start : start + 24], deviation), start) for start in np.flatnonzero(counts > deviation)]
    length, height, start = max(runs, key=lambda run: run[1], default=(0, 0.0, 0))
    return (int(start), int(start) + length) if height > bar else None


def support(counts: np.ndarray, deviation: float, bar: float) -> tuple[int, int] | None:
    """The core, and the tails beside it that the counts bear out."""
    found = core(counts, deviation, bar)
    if found is None:
        return None

    def tail(outward: np.ndarray) -> int:
        length, height = reach(outward, deviation)
        length = length if height > LIKELY else 0
        return length + int(np.cumsum(np.append(0, outward[length:] - _KEPT * deviation)).argmax())

    return found[0] - tail(counts[: found[0]][::-1]), found[1] + tail(counts[found[1] :])


def round_step(least: float) -> int:
    """The smallest of 1, 2, 5, 10, 20, … that is at least `least`."""
    decade = 10 ** max(math.floor(math.log10(max(least, 1))), 0)
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= least)


@dataclass(frozen=True)
class Sketch:
    """A histogram that is refined round by round: `counts[i]` values lie from `edges[i]` to before `edges[i + 1]`."""

    edges: np.ndarray
    counts: np.ndarray

    @property
    def mass(self) -> float:
        return float(self.counts.sum())

    def is_coarse(self, deviation: float, bins: int) -> bool:
        """Whether a cell holds several bins' worth of values, or an end is blunt, and noise allows a closer look."""
        divisible = (np.diff(self.edges) > 1) & (self.counts > 6 * deviation)
        blunt = np.diff(self.edges) > (self.edges[-1] - self.edges[0]) / 50
        blunt[1:-1] = False
        return bool((divisible & (blunt | (self.counts > 3 * self.mass / bins))).any())

    def refined(self, deviation: float, bins: int) -> Sketch:
        """The cells to measure next, with the counts expected: full cells are split, and runs of empty ones joined."""
        empty = self.counts < deviation
        empty[[0, -1]] = False
        starts = np.flatnonzero(~(empty & np.roll(empty, 1)))
        bounds, counts = np.append(self.edges[starts], self.edges[-1]), np.add.reduceat(self.counts, starts)
        edges = [bounds[:1]]
        for i, count in enumerate(counts):
            pieces = count / (3 * deviation)
            if 0 < i < len(counts) - 1 and count < self.mass / 8:
                pieces = min(pieces, 4 * bins * count / self.mass)
            if count > self.mass / 2:  # perhaps all in one corner, as years are, and then fine cells cost nothing
                pieces = max(pieces, min(count / deviation, 10))
            if pieces >= 1.5:
                step = round_step((bounds[i + 1] - bounds[i]) / min(pieces * 1.4, _MOST_PIECES))
                edges.append(np.arange(bounds[i] // step + 1, math.ceil(bounds[i + 1] / step)) * step)
            edges.append(bounds[i + 1 : i + 2])
        finer = np.concatenate(edges)
        return Sketch(finer, np.diff(np.interp(finer, bounds, np.cumsum(np.append(0, counts)))))

    def measured(self, counts: np.ndarray, deviation: float) -> Sketch | None:
        """These cells with fresh counts, less the ends that hold nothing. None if no cell stands out."""
        found = support(counts, deviation, LIKELY + 0.4)
        if found is None:
            return None
        start, stop = found
        return Sketch(self.edges[start : stop + 1], np.maximum(counts[start:stop], 0.0))

    def bin_edges(self, bins: int) -> list[int]:
        """About `bins` bins on round edges. Mostly they hold equal shares, but long thin tails are cut as well."""
        low, high = int(self.edges[0]), int(self.edges[-1])
        if high - low <= 1.5 * bins:
            return list(range(low, high + 1))
        widths = np.diff(self.edges)
        weights = 0.75 * self.counts / max(self.mass, 1) + 0.25 * widths / (high - low)
        levels = np.cumsum(np.append(0, weights))
        ideal = np.interp(np.linspace(0, levels[-1], bins + 1), levels, self.edges)
        edges = {low, high}
        for before, edge, after in zip(ideal, ideal[1:], ideal[2:], strict=False):
            step = round_step(min(edge - before, after - edge) / 3)
            edges.add(round(edge / step) * step)
        for single in self.edges[:-1][(widths == 1) & (self.counts > self.mass / bins)]:
            edges |= {int(single), int(single) + 1}
        return sorted(edge for edge in edges if low <= edge <= high)
