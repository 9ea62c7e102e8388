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
from .columns import INVALID, MAX_VALUES, Column, listing
from .dates import DAY, is_day_first, spell_moment
from .numbers import is_plain, number_text, spell_number


class Bins(Column):
    """Numbers or dates in half-open bins, the last one closed. Output is drawn evenly inside the bin.

    decimals: the precision of drawn numbers (2 for cents, -2 for hundreds). By default, integer edges give integers
        and other edges give unrounded floats. Dates are drawn as whole days unless an edge or `format` has a time.
    spikes: values that get a bin to themselves, such as an income of exactly 0.
    format: how values are written: "{:.2f}" or "${:,}" for numbers, a strftime pattern for dates.

    The last two edges may be equal, which makes a bin of that one value.
    """

    def __init__(
        self,
        edges: Iterable[Any],
        *,
        decimals: int | None = None,
        spikes: Iterable[Any] = (),
        format: str | None = None,
    ) -> None:
        given = Cells(edges if isinstance(edges, Iterable) and not isinstance(edges, str | dict) else [])
        if not 2 <= len(given) <= MAX_VALUES + 1:
            raise SchemaError(f"Bins needs a list of 2 to {MAX_VALUES + 1:,} edges, such as [0, 18, 65, 120].")
        if decimals is not None and not (type(decimals) is int and abs(decimals) <= 15):
            raise SchemaError(f"decimals must be an integer from -15 to 15, not {decimals!r}.")
        if not isinstance(format, str | None):
            raise SchemaError(f"format must be text, not {format!r}.")
        self.is_dates = bool(np.isnan(given.numbers).all())
        self.format, self._plain = format, format is None if self.is_dates else is_plain(format)
        cuts = self._read(given)
        if np.isnan(cuts).any():
            bad = given.values[np.isnan(cuts)][0]
            raise SchemaError(f"the edge {bad!r} is no finite number or date. Write dates as 2025-04-03.")
        if (np.diff(cuts)[:-1] <= 0).any() or cuts[-1] < cuts[-2]:
            raise SchemaError(f"the edges of Bins must increase, but they are {listing(given.texts)}.")
        integers = not self.is_dates and all(isinstance(edge, int | np.integer) for edge in given.values)
        self.decimals = None if self.is_dates else 0 if decimals is None and integers else decimals
        # Drawn values are whole numbers of ticks; a tick is _step / _scale, kept apart so that 0.3 is exactly 3 / 10.
        self._step, self._scale = 10.0 ** max(-(self.decimals or 0), 0), 10.0 ** max(self.decimals or 0, 0)
        if self.is_dates:
            timed = (cuts % DAY).any() or any(letter in (format or "") for letter in ("H", "I", "%X", "%T"))
            self._step = DAY if not timed else 60 if format and "%M" in format and "%S" not in format else 1
        self._on_grid = self.is_dates or self.decimals is not None
        self.cuts = self._with_spikes(cuts, self._read(Cells(spikes)))
        self.size = len(self.cuts) - 1
        if self._on_grid and np.abs(self.cuts).max() * self._scale / self._step >= 2**53:
            raise SchemaError("the edges are too large for their precision. Give floats, or fewer decimals.")
        if (self._least > self._most).any():
            label = self.labels[int(np.argmax(self._least > self._most))]
            raise SchemaError(f"the bin {label} holds no value of the column's precision. Widen it, or raise decimals.")

    def _read(self, cells: Cells) -> np.ndarray:
        return cells.moments(is_day_first(self.format)) if self.is_dates else cells.numbers

    def _with_spikes(self, cuts: np.ndarray, spikes: np.ndarray) -> np.ndarray:
        if not len(spikes):
            return cuts
        if not ((spikes >= cuts[0]) & (spikes <= cuts[-1])).all():
            raise SchemaError("each spike must be a value between the first edge and the last.")
        after = self._value(self._ticks(spikes) + 1) if self._on_grid else np.nextafter(spikes, np.inf)
        inner = np.unique(np.concatenate([cuts[:-1], spikes, after[after <= cuts[-1]]]))
        return np.append(inner, cuts[-1])

    def _ticks(self, values: np.ndarray) -> np.ndarray:
        """The first tick at or above each value."""
        ticks = np.round(values * self._scale / self._step)
        return ticks + (self._value(ticks) < values)

    def _value(self, ticks: np.ndarray) -> np.ndarray:
        return ticks * self._step / self._scale

    @cached_property
    def _least(self) -> np.ndarray:
        """The smallest value that each bin can give."""
        return self._value(self._ticks(self.cuts[:-1])) if self._on_grid else self.cuts[:-1]

    @cached_property
    def _most(self) -> np.ndarray:
        above = np.append(self.cuts[1:-1], np.nextafter(self.cuts[-1], np.inf))
        return self._value(self._ticks(above) - 1) if self._on_grid else np.nextafter(above, -np.inf)

    def _text(self, value: float) -> str:
        if self.is_dates:
            return spell_moment(value, self.format if self._is_clock else None)
        return number_text(float(value))

    @property
    def _is_clock(self) -> bool:
        return self.is_dates and self.format is not None and "%y" not in self.format.lower()

    @cached_property
    def labels(self) -> tuple[str, ...]:
        texts = [self._text(cut) for cut in self.cuts]
        spans = [f"[{texts[i]}, {texts[i + 1]}{']' if i == self.size - 1 else ')'}" for i in range(self.size)]
        return tuple(
            self._text(a) if a == b else span for a, b, span in zip(self._least, self._most, spans, strict=True)
        )

    def codes(self, cells: Cells, nearest: bool = False) -> np.ndarray:
        values = self._read(cells)
        if self.is_dates:
            values = values // self._step * self._step  # the last day includes its evening
        inside = ~np.isnan(values) if nearest else (values >= self.cuts[0]) & (values <= self.cuts[-1])
        return np.where(inside, np.searchsorted(self.cuts[1:-1], values, side="right"), INVALID)

    def draw(self, codes: np.ndarray, rng: np.random.Generator) -> pd.Series:
        if not self._on_grid:
            low, high, share = self._least[codes], self._most[codes], rng.random(len(codes))
            values = np.clip(low * (1 - share) + high * share, low, high)
        else:
            first, last = (self._ticks(ends).astype(np.int64)[codes] for ends in (self._least, self._most))
            values = self._value(rng.integers(first, last, endpoint=True))
        if not self._plain:
            found, rows = np.unique(values, return_inverse=True)
            texts = [self._spell_value(value) for value in (*found.tolist(), float(self.cuts[0]))]
            return pd.Series(texts).take(rows).reset_index(drop=True)
        if self.is_dates:
            return pd.Series(values.astype(np.int64).astype("datetime64[s]").astype("datetime64[us]"))
        whole = self.decimals is not None and self.decimals <= 0 and self.format is None
        return pd.Series(values.astype(np.int64) if whole and np.abs(self.cuts).max() < 2**63 else values)

    def _spell_value(self, value: float) -> str:
        return spell_moment(value, self.format) if self.is_dates else spell_number(value, self.format)

    def spell(self, value: Any) -> str:
        if isinstance(value, date) and self._step < DAY and cell_text(value):
            return str(value)
        if isinstance(value, int | float) and not math.isnan(value):
            return self._spell_value(float(value))
        return super().spell(value)

    def equal_mask(self, values: Iterable[Any]) -> np.ndarray:
        """A value is a bin's label, or the only value of its bin."""
        cells, mask = Cells(values), np.zeros(self.size, bool)
        for text, value in zip(cells.texts, self._read(cells), strict=True):
            hit = (np.array(self.labels) == text) | ((self._least == value) & (self._most == value))
            if not hit.any():
                raise QueryError(
                    f"{text!r} is not one of its bins ({listing(self.labels)}). "
                    "Use between() over whole bins, or give the value a bin of its own with spikes=."
                )
            mask |= hit
        return mask

    def between_mask(self, low: Any, high: Any) -> np.ndarray:
        """The range must cover whole bins. Among unrounded floats it may end on the edge that closes a bin."""
        read = self._read(Cells([low, high]))
        start, end = (x if x in (-math.inf, math.inf) else y for x, y in zip((low, high), read, strict=True))
        if not start <= end:
            kind = "dates" if self.is_dates else "numbers"
            raise QueryError(f"the range from {low!r} to {high!r} needs two {kind}, the lower one first.")
        inside = (self._least >= start) & (self._most <= end)
        touched = (self._most >= start) & ((self._least <= end) if self._on_grid else (self._least < end))
        if (touched & ~inside).any():
            cut = int(np.argmax(touched & ~inside))
            top = self._most[cut] if self._on_grid else self.cuts[cut + 1]
            raise QueryError(
                f"the range from {low!r} to {high!r} cuts the bin that runs from {self._text(self._least[cut])} "
                f"to {self._text(top)}. Take in whole bins, or add an edge."
            )
        return inside

    def remedy(self, text: str) -> str:
        if np.isnan(self._read(Cells([text]))[0]):
            kind = "date" if self.is_dates else "number"
            return f"is not a {kind}. If it means missing, declare it with Nullable(marker={text!r})."
        ends = f"{self._text(self.cuts[0])} to {self._text(self.cuts[-1])}"
        return f"is outside the bins, which run from {ends}. Widen them, or mend the cell."

    @property
    def edges(self) -> tuple[Any, ...]:
        """The edges, those of spikes included: numbers, or dates as ISO text."""
        if self.is_dates:
            return tuple(map(spell_moment, self.cuts.tolist()))
        whole = self.decimals is not None and self.decimals <= 0
        return tuple(int(cut) if whole and cut.is_integer() else cut for cut in self.cuts.tolist())

    def to_json(self) -> Any:
        options = {"decimals": self.decimals, "format": self.format}
        return {"bins": list(self.edges)} | {name: value for name, value in options.items() if value is not None}
