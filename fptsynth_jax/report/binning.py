"""A schema for plotting, read from the tables themselves. It is not private, so it must never reach a release."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import DataError, SchemaError
from ..tables.bins import Bins
from ..tables.cells import Cells, distinct, fold
from ..tables.coding import locate
from ..tables.columns import OTHER, Categories, Column, Open
from ..tables.dates import spell_moment
from ..tables.schema import Schema
from ..tables.source import chunks, column_names

_BINS = 30
_MOST_NUMBERS = 120  # Up to this many different numbers each keep a code, so that queries can name any of them.
_MOST_TEXTS = 200
_MOST_TRACKED = 100_000  # Different cells of a column that are remembered; the rarest are forgotten first.
_MOSTLY = 0.9
_BLANK = "(missing)"


def plotting_schema(real: Any, synthetic: Any) -> Schema:
    """A column for each column of `synthetic`. It refuses no cell of either table."""
    if not all(hasattr(table, "columns") or not hasattr(table, "shape") for table in (real, synthetic)):
        raise DataError("an array of codes says nothing about its columns. Give a schema or a workload with it.")
    names = list(column_names(synthetic, None))
    seen: dict[str, Counter[Any]] = defaultdict(Counter)
    for table in (real, synthetic):
        for chunk in chunks(table, None):
            for name, position in zip(names, locate(names, chunk.frame.columns, chunk.source), strict=True):
                cells, rows = distinct(chunk.frame.iloc[:, position], chunk.habits(position))
                _add(seen[name], cells, np.bincount(rows, minlength=len(cells)))
    return Schema({name: _column(seen[name]) for name in names})


def _add(seen: Counter[Any], cells: Cells, counts: np.ndarray) -> None:
    """Count each cell under what it is: ("number", value), ("date", seconds) or ("text", text)."""
    for text, number, moment, count in zip(cells.texts, cells.numbers, cells.moments(), counts.tolist(), strict=True):
        if count:
            key = ("number", number) if number == number else ("date", moment) if moment == moment else ("text", text)
            seen[key] += count
    if len(seen) > 2 * _MOST_TRACKED:
        for key, _ in seen.most_common()[_MOST_TRACKED:]:
            del seen[key]


def _column(seen: Counter[Any]) -> Column:
    kinds: dict[str, dict[Any, int]] = {"number": {}, "date": {}, "text": {}}
    for (kind, value), count in seen.most_common():
        kinds[kind][value] = count
    for kind in ("number", "date"):
        if len(kinds[kind]) > max(_MOST_NUMBERS if kind == "number" else _BINS, _MOSTLY * len(seen)):
            return _binned(kinds[kind], kind == "date", list(kinds["text"]))
    numbers = [int(x) if x.is_integer() and abs(x) < 2**53 else float(x) for x in list(kinds["number"])[:_MOST_TEXTS]]
    dates = [spell_moment(seconds) for seconds in sorted(kinds["date"])[:_MOST_TEXTS]]
    texts = list({fold(text): text or None for text in list(kinds["text"])[:_MOST_TEXTS][::-1]}.values())[::-1]
    values = [*sorted(numbers), *dates, *texts]
    if values and set(values) <= {0, 1}:
        return Categories(range(2))
    column = Categories(values or [None])
    if len(values) == len(seen):
        return Open(column, rest=0)
    return Open(column, rest=column.labels.index(OTHER)) if OTHER in column.labels else Open(column, nearest=False)


def _binned(counts: dict[float, int], is_dates: bool, others: Sequence[str]) -> Column:
    """Bins of about equal shares, and one more code for cells of any other kind."""
    values = np.array(sorted(counts))
    shares = np.cumsum([counts[value] for value in values])
    cuts = np.unique([values[0], *values[np.searchsorted(shares, np.linspace(0, shares[-1], _BINS + 1)[1:])]])
    # A value that fills a bin by itself would otherwise be blurred with the values after it.
    heavy = [i + 1 for i, value in enumerate(values[:-1]) if counts[value] * _BINS > shares[-1]]
    edges = np.union1d(cuts, values[heavy]).tolist()
    try:
        whole = bool((values == np.round(values)).all())
        bins = Bins([spell_moment(x) if is_dates else int(x) if whole else x for x in edges])
    except SchemaError:  # Too large for whole numbers, or dates less than a second apart.
        bins = Bins([spell_moment(edges[0]), spell_moment(edges[-1] + 1)] if is_dates else edges)
    if not others:
        return Open(bins, rest=0)
    return Open(bins, other=(others[0] or _BLANK) if len(others) == 1 else OTHER)
