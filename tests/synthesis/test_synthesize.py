import math

import numpy as np
import pandas as pd
import pytest

import fptsynth_jax as fs
from fptsynth_jax.privacy.ledger import Ledger
from fptsynth_jax.privacy.statement import EXPERIMENT
from fptsynth_jax.synthesis.synthesize import ReleaseWarning

SCHEMA = fs.Schema.boolean(3)
WORKLOAD = fs.Workload.marginals(SCHEMA, 2)
CODES = (np.random.default_rng(0).random((5000, 1)) < [0.2, 0.5, 0.6]).astype(int)
FRAME = pd.DataFrame(CODES, columns=SCHEMA.names)


def synthesize(table=FRAME, workload=WORKLOAD, **settings):
    return fs.synthesize(table, workload, **{"epsilon": 1, "delta": 1e-9, "seed": 0} | settings)


def error(release):
    return np.abs(WORKLOAD.answer(release.data) - WORKLOAD.answer(FRAME)).max()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("delta", [0, 1e-9])
@pytest.mark.parametrize("neighbors", ["replace", "add_remove"])
def test_a_release_is_accurate_and_spends_its_budget(neighbors, delta):
    release = synthesize(neighbors=neighbors, delta=delta)
    privacy = release.privacy
    assert error(release) <= release.error_bound < 0.03
    assert (privacy.epsilon, privacy.delta, privacy.neighbors) == (1, delta, neighbors)
    assert 0.9999 < privacy.spent / (privacy.rho or 1) <= 1
    assert ("the number of rows" in privacy.public) == (neighbors == "replace") == (len(release.data) == 5000)
    assert abs(len(release.data) - 5000) < 1000 and release.notes == ()


def test_rho_is_a_budget():
    privacy = synthesize(epsilon=None, rho=0.5).privacy
    assert (privacy.rho, privacy.delta, privacy.epsilon) == (0.5, 1e-9, pytest.approx(6.47407, abs=1e-5))


def test_a_seed_repeats_the_run_and_marks_it(tmp_path):
    FRAME.to_csv(tmp_path / "table.csv", index=False)
    first = synthesize()
    for table in (CODES, FRAME[::-1], FRAME.iloc[:, ::-1], tmp_path / "table.csv", str(tmp_path / "table.csv")):
        assert synthesize(table).data.equals(first.data)
    assert not synthesize(seed=1).data.equals(first.data)
    assert not first.privacy.publishable and EXPERIMENT in str(first) and EXPERIMENT in str(first.privacy)
    assert EXPERIMENT not in str(synthesize(seed=None).privacy)


def test_the_bound_covers_rounding_and_follows_the_confidence():
    with pytest.warns(ReleaseWarning, match="releasing more rows"):
        few = synthesize(rows=2)
    assert len(few.data) == 2 and 0.1 < error(few) <= few.error_bound < error(few) + 0.02
    assert synthesize(confidence=0.5).error_bound < synthesize().error_bound < synthesize(confidence=0.999).error_bound


def test_no_workload_means_all_pairs():
    assert synthesize(workload=None, schema=SCHEMA).data.equals(synthesize().data)
    assert len(synthesize(workload=lambda schema: WORKLOAD + WORKLOAD, schema=SCHEMA).workload) == 24
    alone = synthesize(FRAME[["x0"]], None, schema=fs.Schema.boolean(1))
    assert len(alone.workload) == 2 and alone.data["x0"].mean() == pytest.approx(0.2, abs=0.02)


def test_a_partial_schema_is_completed_but_a_workload_ignores_other_columns():
    release = synthesize(workload=None, schema=fs.Schema.boolean(["x1"]), epsilon=3, discovery_share=0.2)
    assert list(release.data.columns) == ["x0", "x1", "x2"]
    spent = sum(step.cost for step in release.privacy.steps if step.label.startswith("discovery"))
    assert 0 < spent <= 0.2 * release.privacy.rho and "the given part of the schema" in release.privacy.public
    assert error(release) < 0.02
    assert synthesize(FRAME.assign(name="x")).data.equals(synthesize().data)


def test_baskets_need_no_schema(tmp_path):
    lines = (",".join(["x2"] + [name for name in ("x0", "x1") if row[name]]) for row in FRAME.to_dict("records"))
    (tmp_path / "shop.basket").write_text("\n".join(lines))
    with pytest.warns(ReleaseWarning, match="left out"):
        release = synthesize(tmp_path / "shop.basket", None, epsilon=3)
    assert release.data.mean().to_dict() == pytest.approx({"x0": 0.2, "x1": 0.5, "x2": 1}, abs=0.03)
    assert not any("schema" in fact or "names" in fact for fact in release.privacy.public)


@pytest.mark.parametrize("epsilon", [1e-6, 0.01])
@pytest.mark.parametrize("delta", [0, 1e-9])
@pytest.mark.parametrize("neighbors", ["replace", "add_remove"])
def test_a_budget_too_small_for_the_table_is_said_to_be(neighbors, delta, epsilon):
    with pytest.warns(ReleaseWarning, match="too small.*What would help: a larger budget") as caught:
        release = synthesize(FRAME[:1], epsilon=epsilon, delta=delta, neighbors=neighbors)
    assert release.notes == (str(caught[0].message),)
    assert ("a small delta" in release.notes[0]) == (delta == 0)
    assert 1 <= len(release.data) <= 100_000 and release.error_bound <= 1


@pytest.mark.parametrize("epsilon", [1000, 1e12])
@pytest.mark.parametrize("delta", [0, 1e-9])
def test_a_huge_budget_gives_nearly_exact_answers(delta, epsilon):
    release = synthesize(epsilon=epsilon, delta=delta, seed=None, confidence=1 - 1e-9)
    assert error(release) <= release.error_bound < 0.002


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"epsilon": math.nan}, "epsilon must be"),
        ({"epsilon": None}, "either epsilon"),
        ({"delta": 1}, "delta must be"),
        ({"method": "aim"}, "method must be"),
        ({"method": "lp", "ipmwu": fs.IPMWU()}, "do not apply"),
        ({"ipmwu": {"rounds": 5}, "neighbors": "add_remove"}, "settings object"),
        ({"neighbors": "swap"}, "neighbors must be"),
        ({"on_invalid": "clip"}, "on_invalid must be"),
        *[({"rows": bad}, "rows") for bad in (0, 2.5, True, 10**12)],
        *[({"seed": bad}, "seed must be") for bad in (-1, 0.5, "0")],
        *[({"confidence": bad}, "confidence must be") for bad in (0, 1, 95, math.nan)],
        ({"max_memory": "2 GB"}, "max_memory must be"),
        ({"max_memory": 10, "method": "lp", "neighbors": "add_remove"}, "max_memory"),
        ({"discovery_share": 1}, "discovery_share must be"),
        ({"schema": {"x0": 2}}, "must be a Schema"),
        ({"schema": fs.Schema.boolean(4)}, "another schema"),
        ({"workload": SCHEMA}, "Pass it as schema="),
        ({"workload": [fs.any_of(["x0"])]}, "must be a Workload"),
        ({"workload": lambda schema: None, "schema": SCHEMA}, "must return a Workload"),
        ({"workload": fs.Workload(SCHEMA, [])}, "no queries"),
        ({"workload": None, "delta": 0}, "no schema.*delta > 0"),
        ({"workload": None, "delta": 0, "schema": fs.Schema.boolean(2)}, "schema lacks 'x2'.*delta > 0"),
        ({"workload": None, "table": CODES}, "must be a DataFrame"),
        ({"workload": None, "table": FRAME[:0]}, "no rows"),
        ({"workload": None, "table": pd.DataFrame()}, "no columns"),
        ({"workload": None, "schema": SCHEMA.require(fs.any_of(["x0"]), ~fs.any_of(["x0", "x1"]))}, "No row meets"),
        ({"table": FRAME[:0]}, "no rows"),
        ({"table": FRAME[["x0", "x1"]]}, "no column 'x2'"),
        ({"table": FRAME.assign(x1=np.nan)}, "column 'x1', row 0"),
        ({"table": None}, "a table is"),
    ],
)
def test_bad_input_is_refused_before_anything_is_spent(settings, complaint, monkeypatch):
    monkeypatch.setattr(Ledger, "_spend", lambda *_: pytest.fail("budget was spent"))
    with pytest.raises(fs.Error, match=complaint):
        synthesize(**settings)
