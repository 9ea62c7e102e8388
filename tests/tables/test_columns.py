"""The kinds of column: codes, drawn values and masks."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import fptsynth_jax as fs
from fptsynth_jax.tables.cells import Cells, distinct
from fptsynth_jax.tables.columns import Categories, Open, as_column

AGES = fs.Bins([0, 18, 65, 100])


def codes(column, cells):
    return as_column(column).codes(Cells(cells)).tolist()


@pytest.mark.parametrize(
    ("column", "cells", "expected"),
    [
        (["F", "M"], ["M", " f ", "x", None], [1, 0, -1, -1]),
        (["a", "A"], ["a", "A"], [0, 1]),
        (["01", "1"], ["1", "01", 1], [1, 0, 1]),
        (3, [2, 2.0, "2.0", 2.5, 3, -1], [2, 2, 2, -1, -1, -1]),
        (bool, ["Yes", "FALSE", True, 0, "2"], [1, 0, 1, 0, -1]),
        (["yes", "no"], [True, 0, "Y"], [0, 1, 0]),
        ([date(2025, 4, 23)], ["23 Apr 2025", pd.Timestamp("2025-04-23"), "2025-04-24"], [0, 0, -1]),
        (AGES, [0, 17.9, 18, "65", 100, 100.1, -1, "N", np.inf], [0, 0, 1, 2, 2, -1, -1, -1, -1]),
        (fs.Bins([0, 10], spikes=[-9, 0, 10]), [-9, -5, 0, 1, 9, 10], [0, -1, 1, 2, 2, 3]),
        (fs.Bins(["2020-01-01", "2020-07-01", "2020-12-31"]), ["30.06.2020", "2020-12-31 23:00"], [0, 1]),
        (fs.Bins(["2020-01-01", "2020-04-01", "2020-12-31"], format="%d/%m/%Y"), ["03/04/2020"], [1]),
        (fs.Nullable(AGES), [None, "", "NA", 5, "N"], [3, 3, 3, 0, -1]),
        (fs.Nullable(AGES, 99), [99, "99.0", 98], [3, 3, 2]),
        (fs.Nullable(["NA", "EU"]), ["NA", ""], [0, 2]),
        (fs.Nullable(bool, "N"), ["N", "no"], [2, 0]),
        (fs.Nullable(fs.Nullable(2, "N")), ["N", None], [2, 3]),
        (Open(AGES), [-5, 1e9, "x"], [0, 2, 3]),
        (Open([1, 5], rest=1), [2, 4, -80, "x"], [0, 1, 0, 1]),
    ],
)
def test_cells_take_their_codes(column, cells, expected):
    assert codes(column, cells) == expected


@pytest.mark.parametrize(
    ("column", "dtype"),
    [
        (Categories([False, True]), "bool"),
        (AGES, "int64"),
        (fs.Bins([0, 0.3, 1], decimals=1), "float64"),
        (fs.Bins([-1.0, 0.0, 1e-300, 1e300], spikes=[0.5]), "float64"),
        (fs.Bins([0, 1000, 5000], decimals=-2, spikes=[-900]), "int64"),
        (fs.Bins([0, 2000], decimals=2, format="${:,.2f}"), None),
        (fs.Bins([date(1960, 1, 1), date(1960, 1, 3), date(2020, 1, 1)]), "datetime64[us]"),
        (fs.Bins(["09:00", "12:00", "17:30"], format="%H:%M"), None),
        (fs.Nullable(AGES), "Int64"),
        (fs.Nullable(AGES, -1), "int64"),
        (fs.Nullable(AGES, "N"), "object"),
        (fs.Nullable([False, True]), "boolean"),
        (fs.Nullable(fs.Bins(["2020-01-01", "2020-02-01"])), "datetime64[us]"),
        (Open(fs.Nullable(fs.Nullable(AGES), "N"), as_text=True), None),
    ],
)
def test_drawn_values_code_back_and_have_the_columns_dtype(column, dtype):
    wanted = np.tile(np.arange(column.size), 50)
    values = column.draw(wanted, np.random.default_rng(0))
    cells, rows = distinct(values)
    assert (column.codes(cells)[rows] == wanted).all()
    assert codes(column, [column.spell(value) for value in values.tolist()]) == wanted.tolist()
    assert (
        values.dtype == (dtype or pd.Series(["text"]).dtype) == column.draw(wanted[:1], np.random.default_rng(0)).dtype
    )


def test_draws_fill_a_bin_at_its_precision():
    values = fs.Bins([0, 0.3, 0.5], decimals=1).draw(np.arange(200) % 2, np.random.default_rng(0))
    assert set(values[::2]) == {0, 0.1, 0.2} and set(values[1::2]) == {0.3, 0.4, 0.5}


def test_masks():
    income = fs.Nullable(fs.Bins([0, 100, 500], spikes=[0]), "N")
    assert income.labels == ("0", "[1, 100)", "[100, 500]", "N")
    assert income.equal_mask([0, "N"]).tolist() == [True, False, False, True]
    assert income.between_mask(1, None).tolist() == [False, True, True, False]
    assert fs.Bins([0.0, 1.0, 2.0]).between_mask(0, 1).tolist() == [True, False]
    assert Categories([10, 2, 5]).between_mask(2, 7).tolist() == [False, True, True]
    assert Categories(["low", "mid", "high"]).between_mask("mid", None).tolist() == [False, True, True]
    assert fs.Nullable(["Yes", "No"]).true_mask().tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: AGES.between_mask(18, 65), "cuts the bin that runs from 65 to 100"),
        (lambda: AGES.between_mask(65, 18), "lower one first"),
        (lambda: AGES.equal_mask([30]), "spikes="),
        (lambda: AGES.equal_mask([None]), "Nullable"),
        (lambda: Categories(["north"]).equal_mask(["nort"]), "Did you mean 'north'"),
        (lambda: Categories(["F", "M"]).true_mask(), "not Boolean"),
        (lambda: fs.Bins([1]), "from 2 to"),
        (lambda: fs.Bins(5), "must be a list"),
        (lambda: fs.Bins([0, 2, 1]), "must increase"),
        (lambda: fs.Bins([0, np.inf]), "finite"),
        (lambda: fs.Bins([0.1, 0.2, 3], decimals=0), "holds no value"),
        (lambda: fs.Bins([0, 1], format="{0.__class__}"), "not a number format"),
        (lambda: fs.Nullable(["N", "Y"], "N"), "a value of the column already"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(fs.Error, match=message):
        call()
