"""A column of numbers or dates, cut into bins."""

import math
from collections.abc import Iterable
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import QueryError, SchemaError
from .cells import Cells, cell_text
from .columns import INVALID, MAX_VALUES, NOT_NULLABLE, Column, listing, range_ends
from .dates import UNITS, is_day_first, spell_moment, unit_of
from .numbers import is_plain, number_text, spell_number


class Bins(Column):
    """Numbers or dates in half-open bins, the last one closed. Output is drawn evenly inside the bin.

    decimals: the precision of drawn numbers (2 for cents, -2 for hundreds). By default, integer edges give integers
        and other edges give unrounded floats.
    unit: the precision of drawn dates: "day", "minute" or "second". By default, the finest in the edges or the format.
    spikes: values that get a bin to themselves, such as an income of exactly 0. They may lie outside the edges.
    format: how values are written: "{:.2f}" or "${:,}" for numbers, a strftime pattern for dates.
    """

    def __init__(
        self,
        edges: Iterable[Any],
        *,
        decimals: int | None = None,
        unit: str | None = None,
        spikes: Iterable[Any] = (),
        format: str | None = None,
    ) -> None:
        given = _listed(edges, "edges")
        if not 2 <= len(given) <= MAX_VALUES + 1:
            raise SchemaError(f"Bins needs from 2 to {MAX_VALUES + 1:,} edges, such as [0, 18, 65, 120].")
        if not isinstance(format, str | None):
            raise SchemaError(f"format must be text, not {format!r}.")
        self.is_dates, self.format = bool(np.isnan(given.numbers).all()), format
        self._plain = format is None if self.is_dates else is_plain(format)
        self._edges, self._spikes = self._finite(given), np.unique(self._finite(_listed(spikes, "spikes")))
        if (np.diff(self._edges) <= 0).any():
            raise SchemaError(f"the edges of Bins must increase, but they are {listing(given.texts)}.")
        self._set_precision(decimals, unit, all(isinstance(edge, int | np.integer) for edge in given.values))
        self._cut()

    def _finite(self, cells: Cells) -> np.ndarray:
        values = self._read(cells)
        if np.isnan(values).any():
            raise SchemaError(
                f"{cells.values[np.isnan(values)][0]!r} cannot bound a bin. Edges and spikes are all finite numbers, "
                "as output is drawn between them, or all dates such as 2025-04-03."
            )
        return values

    def _set_precision(self, decimals: int | None, unit: str | None, integers: bool) -> None:
        """Drawn values are whole numbers of ticks. A tick is _step / _scale, kept apart so that 0.3 is 3 / 10."""
        if decimals is not None and (self.is_dates or type(decimals) is not int or abs(decimals) > 15):
            raise SchemaError(f"decimals is for numbers, and is an integer from -15 to 15, not {decimals!r}.")
        if unit is not None and (not self.is_dates or unit not in tuple(UNITS)):
            raise SchemaError(f"unit is for dates, and is one of {listing(list(UNITS))}, not {unit!r}.")
        values = np.append(self._edges, self._spikes)
        self.decimals, self.unit = decimals, unit
        if self.is_dates:
            self.unit = unit or unit_of(self.format) or ("second" if (values % UNITS["day"]).any() else "day")
            self._step, self._scale = float(UNITS[self.unit]), 1.0
        else:
            if decimals is None and integers and not (values % 1).any():
                self.decimals = 0
            self._step, self._scale = 10.0 ** max(-(self.decimals or 0), 0), 10.0 ** max(self.decimals or 0, 0)
        self._on_grid = self.is_dates or self.decimals is not None
        if self._on_grid and np.abs(values).max() >= 2**53 * self._step / self._scale:
            raise SchemaError("the edges are too large for their precision. Give floats, or fewer decimals.")

    def _cut(self) -> None:
        """Each code holds the values from its start to before its stop, and gives values from _least to _most."""
        low, high = self._edges[0], self._edges[-1]
        below, above = self._spikes[self._spikes < low], self._spikes[self._spikes > high]
        inside = self._spikes[len(below) : len(self._spikes) - len(above)]
        after = self._value(self._ticks(inside) + 1) if self._on_grid else np.nextafter(inside, np.inf)
        cuts = np.unique(np.concatenate([self._edges[:-1], inside, after[after <= high], [np.nextafter(high, np.inf)]]))
        self._starts = np.concatenate([below, cuts[:-1], above])
        self._stops = np.concatenate([np.nextafter(below, np.inf), cuts[1:], np.nextafter(above, np.inf)])
        self.size = len(self._starts)
        self._first, self._last = len(below), self.size - len(above) - 1  # the codes between the edges
        self._least, self._most = self._starts, np.nextafter(self._stops, -np.inf)
        if self._on_grid:
            self._least, self._most = self._value(self._ticks(self._starts)), self._value(self._ticks(self._stops) - 1)
        if (self._least > self._most).any():
            start = self._text(self._starts[np.argmax(self._least > self._most)])
            raise SchemaError(f"the bin at {start} holds no value of the column's precision. Make the precision finer.")

    def _read(self, cells: Cells) -> np.ndarray:
        return cells.moments(is_day_first(self.format)) if self.is_dates else cells.numbers

    def _ticks(self, values: np.ndarray) -> np.ndarray:
        """The first tick at or above each value."""
        ticks = np.round(values * self._scale / self._step)
        return ticks + (self._value(ticks) < values)

    def _value(self, ticks: np.ndarray) -> np.ndarray:
        return ticks * self._step / self._scale + 0.0

    def _text(self, value: float) -> str:
        if not self.is_dates:
            return number_text(float(value))
        is_clock = self.format is not None and "%y" not in self.format.lower()
        return spell_moment(value, self.format if is_clock else None)

    def _label(self, code: int) -> str:
        if self._least[code] == self._most[code]:
            return self._text(self._least[code])
        end = f"{self._text(self._edges[-1])}]" if code == self._last else f"{self._text(self._stops[code])})"
        return f"[{self._text(self._starts[code])}, {end}"

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(self._label, range(self.size)))

    def codes(self, cells: Cells, nearest: bool = False) -> np.ndarray:
        values = self._read(cells)
        if self.is_dates:
            values = values // self._step * self._step  # the last day includes its evening
        codes = np.maximum(np.searchsorted(self._starts, values, side="right") - 1, 0)
        inside = (values >= self._starts[codes]) & (values < self._stops[codes])
        closest = np.where(np.isnan(values), INVALID, np.clip(codes, self._first, self._last)) if nearest else INVALID
        return np.where(inside, codes, closest)

    def draw(self, codes: np.ndarray, rng: np.random.Generator) -> pd.Series:
        if self._on_grid:
            first, last = (self._ticks(ends).astype(np.int64)[codes] for ends in (self._least, self._most))
            values = self._value(rng.integers(first, last, endpoint=True))
        else:
            low, high, share = self._least[codes], self._most[codes], rng.random(len(codes))
            values = np.clip(low * (1 - share) + high * share, low, high)
        if not self._plain:
            found, rows = np.unique(values, return_inverse=True)
            return pd.Series([*map(self._spell_value, found.tolist()), ""]).take(rows).reset_index(drop=True)
        if self.is_dates:
            return pd.Series(values.astype(np.int64).astype("datetime64[s]").astype("datetime64[us]"))
        fits = max(-self._least[0], self._most[-1]) < 2**63
        return pd.Series(values.astype(np.int64) if self._is_whole and self.format is None and fits else values)

    @property
    def _is_whole(self) -> bool:
        return self.decimals is not None and self.decimals <= 0

    def _spell_value(self, value: float) -> str:
        return spell_moment(value, self.format) if self.is_dates else spell_number(value, self.format)

    def spell(self, value: Any) -> str:
        if self.is_dates:
            timed = isinstance(value, date) and self.unit != "day" and cell_text(value)
            return str(value) if timed else super().spell(value)
        number = isinstance(value, int | float) and not math.isnan(value)
        return self._spell_value(float(value)) if number else super().spell(value)

    def equal_mask(self, values: Iterable[Any]) -> np.ndarray:
        """A value is a bin's label, or the only value of its bin."""
        cells, mask = Cells(values), np.zeros(self.size, bool)
        for text, value in zip(cells.texts, self._read(cells), strict=True):
            hit = (np.array(self.labels) == text) | ((self._least == value) & (self._most == value))
            if not hit.any():
                raise QueryError(
                    NOT_NULLABLE
                    if not text
                    else f"{text!r} is not one of its bins ({listing(self.labels)}). "
                    "Use between() over whole bins, or give the value a bin of its own with spikes=."
                )
            mask |= hit
        return mask

    def between_mask(self, low: Any, high: Any) -> np.ndarray:
        """The range must cover whole bins. Among unrounded floats, a bin that it meets in one point is left out."""
        start, end = range_ends(low, high, self._read(Cells([low, high])))
        if not start <= end:
            kind = "dates" if self.is_dates else "numbers"
            raise QueryError(f"the range from {low!r} to {high!r} needs two {kind}, the lower one first.")
        inside = (self._least >= start) & (self._most <= end)
        met = (self._most >= start) & ((self._least <= end) if self._on_grid else (self._least < end))
        if (met & ~inside).any():
            cut = int(np.argmax(met & ~inside))
            top = self._most[cut] if self._on_grid or cut == self._last else self._stops[cut]
            raise QueryError(
                f"the range cuts the bin that runs from {self._text(self._least[cut])} "
                f"to {self._text(top)}. Take in whole bins, or add an edge."
            )
        return inside

    def remedy(self, text: str) -> str:
        if np.isnan(self._read(Cells([text]))[0]):
            if self.is_dates and not np.isnan(Cells([text]).numbers[0]):
                return "is a number, not a date. If it is a spreadsheet's serial number, format the column as dates."
            kind = "date" if self.is_dates else "number"
            return f"is not a {kind}. If it means missing, declare it with Nullable(marker={text!r})."
        ends = f"{self._text(self._edges[0])} to {self._text(self._edges[-1])}"
        return f"is outside the bins, which run from {ends}. Widen them, or mend the cell."

    def _stored(self, values: np.ndarray) -> list[Any]:
        if self.is_dates:
            return [spell_moment(value) for value in values.tolist()]
        return [int(value) if self._is_whole and value.is_integer() else value for value in values.tolist()]

    @property
    def edges(self) -> list[Any]:
        """Numbers, or dates as ISO text."""
        return self._stored(self._edges)

    @property
    def spikes(self) -> list[Any]:
        return self._stored(self._spikes)

    def to_json(self) -> Any:
        options = {"spikes": self.spikes or None, "decimals": self.decimals, "unit": self.unit, "format": self.format}
        return {"bins": self.edges} | {name: value for name, value in options.items() if value is not None}


def _listed(values: Any, name: str) -> Cells:
    if not isinstance(values, Iterable) or isinstance(values, str | dict) or getattr(values, "ndim", 1) != 1:
        raise SchemaError(f"the {name} of Bins must be a list, such as [0, 18, 65, 120], not {values!r}.")
    return Cells(list(values if not hasattr(values, "__array__") else np.asarray(values)))
