"""Tables to codes and back."""

import numpy as np
import pandas as pd
import pytest

import fptsynth_jax as fs
from fptsynth_jax.tables.coding import decode, encode

SCHEMA = fs.Schema({"sex": ["F", "M"], "zone": 300, "age": fs.Bins([0, 18, 100])})
TABLE = pd.DataFrame({"Age ": [5, 40, 100], "note": "x", "zone": [299, 0, 7], "sex": ["M", "F", "F"]}, index=[7, 8, 9])
CODES = [[1, 299, 0], [0, 0, 1], [0, 7, 1]]


@pytest.mark.parametrize(
    "dtype", ["uint16", "float32", "float64", "Int64", "object", "str", "category", "int64[pyarrow]"]
)
def test_codes_do_not_depend_on_dtypes(dtype):
    codes = encode(SCHEMA, TABLE.astype({"zone": dtype, "Age ": dtype}))
    assert codes.tolist() == CODES and codes.dtype == np.int16 and codes.flags.f_contiguous


def test_decoding_follows_the_schema():
    table = decode(SCHEMA, np.array(CODES, np.int16), np.random.default_rng(0))
    assert list(table) == ["sex", "zone", "age"] and table.zone.dtype == table.age.dtype == np.int64
    assert encode(SCHEMA, table).tolist() == CODES
    assert encode(SCHEMA, decode(SCHEMA, np.zeros((0, 3), int), np.random.default_rng(0))).shape == (0, 3)


@pytest.mark.parametrize(
    "convert", [np.asarray, pd.DataFrame, lambda a: pd.DataFrame(a > 0), lambda a: pd.DataFrame(a * 1.0)]
)
def test_columns_that_are_coded_together_keep_their_places(convert):
    array = np.random.default_rng(0).integers(0, 2, (700, 30))
    table = convert(array)
    shuffled = table if isinstance(table, np.ndarray) else table.sample(frac=1, axis=1, random_state=0)
    assert (encode(fs.Schema.boolean(range(30)), shuffled) == array).all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.assign(sex=["M", "X", "F"]), "column 'sex', row 8: 'X' is not among"),
        (TABLE.assign(zone=[299, 65536, 7]), "column 'zone', row 8: '65536'"),
        (TABLE.assign(**{"Age ": [5, "abc", 100]}), r"row 8: 'abc' is not a number.*Nullable\(marker='abc'\)"),
        (TABLE.assign(**{"Age ": [5, np.nan, 100]}), "row 8: the cell is empty"),
        (TABLE.assign(zone=[299, 3, 7]), "row 8 breaks the requirement"),
        (np.array([CODES[0], [0, 65536, 0], CODES[2]]), "column 'zone', row 1: 65536 is not a code"),
        (np.array([CODES[0], [-1, 0, 0], CODES[2]]), "column 'sex', row 1"),
    ],
)
def test_an_invalid_row_is_named_or_dropped_alone(table, message):
    schema = SCHEMA.require(fs.col("zone") != 3)
    with pytest.raises(fs.DataError, match=message):
        encode(schema, table)
    assert encode(schema, table, "drop").tolist() == [CODES[0], CODES[2]]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.rename(columns={"zone": "zones"}), "no column 'zone'.*Did you mean 'zones'"),
        (pd.concat([TABLE, TABLE.sex], axis=1), "2 columns named 'sex'"),
        (np.zeros((2, 3)), "integer array"),
        (np.zeros((2, 2), int), r"shape \(rows, 3\)"),
        (None, "NoneType"),
    ],
)
def test_a_table_of_the_wrong_form_is_refused(table, message):
    with pytest.raises(fs.DataError, match=message):
        encode(SCHEMA, table, "drop")
