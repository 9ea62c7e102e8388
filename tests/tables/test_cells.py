"""One cell, read on its own."""

import math
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fptsynth_jax.tables.cells import Cells, cell_text, distinct
from fptsynth_jax.tables.dates import parse_moment, spell_moment
from fptsynth_jax.tables.numbers import number_value


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("12", 12), ("-1.5", -1.5), ("+.5", 0.5), ("1e3", 1000), ("1.250E+03", 1250), ("−3", -3), ("１２．５", 12.5)],
        *[("1,234.5", 1234.5), ("1.234,5", 1234.5), ("1\xa0234,5", 1234.5), ("1'234.5", 1234.5), ("12,5", 12.5)],
        *[("1,234,567", 1234567), ("1.234.567", 1234567), ("12,34,567", 1234567), ("0,123", 0.123)],
        *[("$1,200.00", 1200), ("-$5", -5), ("12 €", 12), ("15%", 15), ("(3.50)", -3.5)],
    ],
)
@pytest.mark.parametrize("decimal", [".", ",", None])
def test_a_number_that_is_clear_alone_needs_no_habit(text, value, decimal):
    assert number_value(text, decimal) == value


def test_only_a_habit_settles_three_digits_after_one_mark():
    assert [number_value(text, ".") for text in ("1.234", "1,234")] == [1.234, 1234]
    assert [number_value(text, ",") for text in ("1.234", "1,234")] == [1234, 1.234]
    assert math.isnan(number_value("1,234", None))


@pytest.mark.parametrize(
    "text", ["", ".", "-", "inf", "nan", "1e999", "1,2,3", "1.2.3", "1 2", "1_000", "25-00503", "²"]
)
def test_other_text_is_no_number(text):
    assert math.isnan(number_value(text))


@pytest.mark.parametrize(
    "text",
    ["2025-04-23", "2025/04/23", "20250423", "23/04/2025", "4/23/2025", "23.04.25", "23 Apr 2025", "April 23, 2025"]
    + ["23-Apr-25", "2025-04-23T00:00:00Z", "2025-04-23 00:00", "4/23/2025 12:00 AM"],
)
def test_a_date_is_read_and_written_again_as_it_was(text):
    moment = parse_moment(text)
    assert moment.seconds == datetime(2025, 4, 23, tzinfo=UTC).timestamp()
    assert spell_moment(moment.seconds, moment.pattern) == text


def test_the_order_of_day_and_month_is_never_guessed():
    assert math.isnan(parse_moment("03/04/2025").seconds)
    assert spell_moment(parse_moment("03/04/2025", day_first=True).seconds) == "2025-04-03"
    assert spell_moment(parse_moment("03/04/2025", day_first=False).seconds) == "2025-03-04"


def test_a_time_zone_is_taken_to_utc():
    assert spell_moment(parse_moment("2025-04-23T01:30:00+02:00").seconds) == "2025-04-22 23:30:00"


@pytest.mark.parametrize("text", ["2025-02-30", "1.2.10", "25:61", "10 20 30", "13/13/2025", "2025-Foo-01"])
def test_other_text_is_no_date(text):
    assert parse_moment(text) is None


def test_a_value_has_one_text_whatever_holds_it():
    assert {cell_text(five) for five in (5, 5.0, np.int8(5), np.float32(5), Decimal("5.00"), " 5 ", b"5")} == {"5"}
    assert {cell_text(gap) for gap in (None, math.nan, pd.NA, pd.NaT, np.datetime64("NaT"), " ")} == {""}
    assert {cell_text(day) for day in (date(2025, 4, 3), pd.Timestamp("2025-04-03"))} == {"2025-04-03"}
    assert cell_text(np.float32(0.1)) == "0.1"


@pytest.mark.parametrize("first", [True, 1, "a\0b", [1], 1e19])
def test_no_row_changes_the_text_of_another(first):
    others = [1, True, "a\0c", 10**19, None]
    cells, rows = distinct(pd.Series([first, *others], dtype=object))
    assert [cells.texts[row] for row in rows[1:]] == ["1", "True", "a\0c", str(10**19), ""]


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.text("0123456789 .,-+/:eE$%()TZaprM'\xa0٣", max_size=22))
def test_no_text_makes_a_parser_fail(text):
    cells = Cells([text])
    assert not np.isinf([cells.numbers, cells.moments(True)]).any()
