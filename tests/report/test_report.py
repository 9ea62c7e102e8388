import dataclasses
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import shop

import fptsynth_jax as fs


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = [], set(), []
        self.feed(html[html.index("<body>") :])

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.texts.append(data)


def test_figures_match_a_count_by_hand():
    real = pd.DataFrame({"a": ["x", "x", "x", "y"], "b": [0, 0, 1, 1]})
    synthetic = pd.DataFrame({"a": ["y", "y"], "b": [0, 1]})
    report = fs.compare(real, synthetic, schema=fs.Schema({"a": ["x", "y"], "b": bool}))
    assert report.errors.tolist() == [0.5, 0.25, 0.5, 0.25]
    assert report.pair_distances.to_numpy().tolist() == [[0.75, 0.75], [0.75, 0]]
    assert report.worst(1).to_numpy().tolist() == [['a == "x" and b == 0', 0.5, 0, 0.5]]


def test_a_release_brings_its_workload_bound_and_ledger():
    release, table = shop.release(), shop.table()
    report = fs.compare(table, release)
    assert report.largest_error == np.abs(shop.WORKLOAD.answer(table) - shop.WORKLOAD.answer(release.data)).max()
    page = Page(report.html)
    assert page.texts[0].startswith("NOT FOR PUBLICATION") and page.texts[1].startswith("EXPERIMENT")
    assert page.tags.count("figure") == 4 and str(release.privacy) in page.texts
    assert report.is_bounded and "error bound, at 95% confidence" in page.texts
    assert "NOT FOR PUBLICATION" in repr(report) and "NOT FOR PUBLICATION" in report._repr_html_()


def test_the_bound_is_not_claimed_for_other_rows_or_queries():
    release, table = shop.release(), shop.table()
    assert fs.compare(table, release.data, release=release).is_bounded
    for report in (
        fs.compare(table, release.sample(100), release=release),
        fs.compare(table, release, fs.Workload.marginals(shop.SCHEMA, 3)),
    ):
        assert not report.is_bounded and "about other rows or other queries" in report.html


def test_names_and_values_stay_text():
    name, value = '<script a="1">', "</text><b onload=x>"
    table = pd.DataFrame({name: [value, "&amp;"] * 5, "b": range(10)})
    release = dataclasses.replace(shop.release(), notes=(name,), status=value)
    schema = fs.Schema({name: [value, "&amp;"], "b": 10})
    report = fs.compare(table, table[:3], schema=schema, release=release)
    page = Page(report.html)
    assert "script" not in page.tags and not page.attributes & {"a", "onload", "href", "src"}
    assert {name, value, "&amp;"} <= set(page.texts)
    assert Page("<body>" + report._repr_html_()).tags == ["body", "iframe"]


def test_without_a_schema_every_kind_of_column_is_binned_from_the_tables():
    rng, n = np.random.default_rng(0), 2000
    real = pd.DataFrame(
        {
            "income": np.where(rng.random(n) < 0.4, "0", rng.integers(1, 90_000, n).astype(str)),
            "ratio": np.where(rng.random(n) < 0.1, np.nan, rng.normal(size=n) / 1000),
            "huge": rng.random(n) * 1e300,
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=n), "D"),
            "time": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(9000, size=n), "ms"),
            "name": [f"person {i}" for i in range(n)],
            "grade": rng.choice(["1", "2", "N"], n),
            "empty": None,
            "constant": 7,
        }
    )
    assert fs.compare(real, real[::-1]).largest_error == 0
    report = fs.compare(real, real.assign(grade="N", name=None))
    assert report.shares(0)[0, 0] == (real.income == "0").mean() and report.schema["income"].labels[0] == "0"
    assert report.shares(1)[0, -1] == real.ratio.isna().mean()
    assert 15 <= report.schema["day"].size <= 45 and report.schema["grade"].labels == ("1", "2", "N")
    assert report.column_distances == pytest.approx([0, 0, 0, 0, 0, 1, (real.grade != "N").mean(), 0, 0])
    assert Page(report.html).tags.count("figure") == 9 and "nan" not in report.html.split("</style>")[1]


def test_a_huge_table_gives_a_page_of_bounded_size():
    schema = fs.Schema(
        {"many": 10_000, "more": [f"v{i}" for i in range(10_000)]} | dict.fromkeys(map(str, range(400)), 2)
    )
    real, synthetic = np.random.default_rng(0).integers(schema.sizes, size=(2, 300, 402))
    report = fs.compare(real, synthetic, schema=schema)
    assert report.pair_distances.shape == (40, 40) and report.pair_distances.loc["many", "more"] == pytest.approx(1)
    assert len(report.html) < 1_000_000 and "Of 402 columns, these are the 300" in report.html


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        ((shop.table()[:0], shop.table()), {"schema": shop.SCHEMA}, "real table has no rows"),
        ((shop.table(), shop.table().drop(columns="age")), {"schema": shop.SCHEMA}, "no column 'age'"),
        ((np.zeros((2, 4), int), shop.table()), {}, "array of codes"),
        ((shop.table(), shop.table(), shop.SCHEMA), {}, "must be a Workload"),
        ((shop.table(), shop.table(), shop.WORKLOAD), {"schema": fs.Schema.boolean(2)}, "another schema"),
    ],
)
def test_tables_that_cannot_be_compared_are_refused(arguments, settings, message):
    with pytest.raises(fs.Error, match=message):
        fs.compare(*arguments, **settings)
