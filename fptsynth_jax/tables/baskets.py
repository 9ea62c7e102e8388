"""Files with one list of items a line, read as one Boolean column for each item."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO

import numpy as np
import pandas as pd

from ..errors import DataError, QueryError
from .cells import Chunk, tidy
from .columns import Open, suggestion
from .schema import Schema
from .text import DELIMITERS, is_empty, split_records

ITEMS = "(list of items)"  # the one column of baskets that no schema has named yet


def basket_delimiter(lines: list[str]) -> str:
    """The most frequent delimiter, or a space between items that are numbers."""
    text = re.sub(r'"[^"]*"', "", "".join(lines))
    return " " if re.fullmatch(r"[\d \n]+", text) else max(DELIMITERS, key=text.count)


def basket_chunks(stream: IO[str], delimiter: str, skip: int, rows: int, source: str) -> Iterator[Chunk]:
    """Chunks of one column, whose cells are tuples of items. An empty basket is written as "" in quotes."""
    records = split_records(islice(stream, skip, None), delimiter, source, skip + 1)
    baskets = (
        (line, tuple(filter(None, dict.fromkeys(map(tidy, cells)))))
        for line, cells in records
        if cells == [""] or not is_empty(cells)
    )
    while some := list(islice(baskets, rows)):
        items = pd.Series([items for _, items in some], [line for line, _ in some], dtype=object)
        yield Chunk(items.to_frame(ITEMS), source, unit="line", baskets=True)


def encode_baskets(schema: Schema, chunk: Chunk, codes: np.ndarray, strict: bool) -> np.ndarray:
    """Fills `codes`, and returns which rows are valid. A discovered schema ignores the items that it does not name."""
    masks = {}
    for name, column in zip(schema.names, schema.columns, strict=True):
        if column not in masks:
            try:
                masks[column] = column.true_mask()
            except QueryError:
                raise DataError(f"baskets need Boolean columns, and {name!r} is not one. Declare it as bool.") from None
    true = np.array([masks[column].argmax() for column in schema.columns])
    codes[:] = np.array([masks[column].argmin() for column in schema.columns])
    baskets = chunk.frame[ITEMS].tolist()
    items = list(chain.from_iterable(baskets))
    positions = {item: schema.find(item) for item in dict.fromkeys(items)}
    columns = np.array([-1 if positions[item] is None else positions[item] for item in items], np.intp)
    rows = np.repeat(np.arange(len(baskets)), list(map(len, baskets)))
    known = columns >= 0
    codes[rows[known], columns[known]] = true[columns[known]]
    valid = np.ones(len(baskets), bool)
    if not known.all() and not any(isinstance(column, Open) for column in schema.columns):
        if strict:
            first = int(np.argmin(known))
            hint = suggestion(items[first], schema.names) or " Add it to the schema or the taxonomy."
            raise DataError(f"{chunk.place(rows[first])}: the item {items[first]!r} is not a column.{hint}")
        valid[rows[~known]] = False
    return valid
