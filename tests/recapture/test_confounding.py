"""What the last occasion confounds, against the rank of the chances of all histories."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

import ecojax as ej
from ecojax.inference.unknowns import Options, declare
from ecojax.tables import Formula
from tests.recapture.oracles import decoded, enumerated, every_history

TRUTH = {"survival": [1.0, -0.6, 0.2], "capture": [0.2, 0.5, -0.3]}


def counted(model, fixed=None):
    return declare(model, Options.of(fixed=fixed)).n_parameters


def estimable(formulas, records, occasions, held=()):
    """The rank of the derivatives of every history's chance in two groups, by enumeration."""
    size, shape = len(records), (2, occasions - 1, occasions - 1, len(records))
    sex, cohort, step, state = np.indices(shape).reshape(4, -1)
    designs = {}
    for part, text in formulas.items():
        later = part == "capture"
        cells = pd.DataFrame({"sex": np.array(["f", "m"])[sex], "x": 0.7 * sex})
        cells["age"], cells["state"] = step - cohort + later, np.array(list(records))[state]
        cells["time"], cells["cohort"] = (
            pd.Categorical(step + 1 + later),
            pd.Categorical(cohort + 1),
        )
        cells["move"] = cells["state"]
        designs[part] = Formula.parse(text, name=part).design(ej.read_table(cells), step >= cohort)
    names = [f"{part}:{name}" for part, design in designs.items() for name in design.names]
    ends = np.cumsum([len(design.names) for design in designs.values()])

    def chances(point):
        pairs = zip(designs.items(), np.split(point, ends), strict=False)
        linear = {part: (design.matrix @ own).reshape(shape) for (part, design), own in pairs}
        moves = softmax(
            linear.get("transition", np.zeros(shape))[..., None] * (1 - np.eye(size)), -1
        )
        rates = expit(linear["survival"]), moves, expit(linear["capture"])
        return np.log(
            [
                enumerated(y, *(own[group, (y > 0).argmax()] for own in rates))
                for y in (decoded(text, records) for text in every_history(occasions, records))
                for group in range(2)
            ]
        )

    point = np.random.default_rng(0).normal(0, 0.5, len(names))
    steps = 1e-5 * np.eye(len(names))[[name not in held for name in names]]
    slopes = np.array([chances(point + step) - chances(point - step) for step in steps]) / 2e-5
    return np.linalg.matrix_rank(slopes, 1e-7)


def animals(records="1", occasions=4):
    table = pd.DataFrame({"ch": every_history(occasions, records)})
    return table.merge(pd.DataFrame({"sex": ["f", "m"], "x": [0, 0.7]}), "cross")


@pytest.mark.parametrize(
    ("survival", "capture", "held", "redundant"),
    [
        ("~ time", "~ time", [], 1),
        ("~ time", "~ 1", [], 0),
        ("~ time * sex", "~ 0 + time:sex", [], 2),
        ("~ time * sex", "~ time", [], 1),
        ("~ time + x", "~ time", [], 0),
        ("~ time", "~ time + sex", [], 0),
        ("~ factor(age)", "~ factor(age)", [], 1),
        ("~ cohort", "~ cohort", [], 1),
        ("~ time", "~ time", ["capture:time[4]"], 0),
        ("~ time * sex", "~ time * sex", ["survival:time[3]:sex[m]"], 1),
    ],
)
def test_the_count_with_one_state(survival, capture, held, redundant):
    formulas = {"survival": survival, "capture": capture}
    model = ej.recapture.survival(animals(), **formulas)
    count = counted(model, dict.fromkeys(held, 0.3))
    assert (
        count == sum(np.size(p.start) for p in model.parameters().values()) - len(held) - redundant
    )
    assert count == estimable(formulas, "1", 4, held)


@pytest.mark.parametrize(
    ("survival", "capture", "transition", "count"),
    [
        ("~ state * time", "~ state * time", "~ move * time", 10),
        ("~ state * time", "~ state * time", "~ move", 9),
        ("~ time", "~ time", "~ move", 5),
        ("~ state + time", "~ time", "~ move", 7),
    ],
)
def test_the_count_with_two_states(survival, capture, transition, count):
    formulas = {"survival": survival, "capture": capture, "transition": transition}
    assert counted(ej.recapture.multistate(animals("AB", 3), **formulas)) == count
    assert estimable(formulas, "AB", 3) == count


def test_what_parts_them_and_what_does_not():
    def redundant(table=None, survival="~ time", capture="~ time", **options):
        table = animals() if table is None else table
        model = ej.recapture.survival(table, survival=survival, capture=capture, **options)
        return len(model.info.details.ridges.directions.T) if model.info.details.ridges else 0

    assert redundant(survival="~ time + (1 | animal)") == 0
    assert redundant(survival="~ (1 | time)") == 0
    assert redundant(intervals=[1, 1, 0]) == 0
    assert redundant(intervals=[1, 3, 0.5]) == 1
    assert redundant(animals().assign(ch=lambda table: table["ch"] + ".")) == 1
    assert redundant(animals(occasions=2), "~ 1", "~ 1") == 1
    far = animals().assign(x=lambda table: 5_200_000 + 500 * table["x"])
    assert redundant(far, "~ time * x", "~ time * x") == 2


@pytest.fixture(scope="module")
def fit():
    plan = ej.recapture.survey(occasions=4, marked=300, survival="~ time", capture="~ time")
    frame = ej.simulate(plan, TRUTH, seed=0).to_frame().value_counts().rename("freq").reset_index()
    return ej.fit(ej.recapture.survival(frame, survival="~ time", capture="~ time"))


def test_the_fit_names_them_and_gives_their_product(fit):
    assert fit.converged
    assert fit.unidentified == ("survival:time[3]", "capture:time[4]")
    assert "Confounded: survival:time[3], capture:time[4]" in fit.message
    assert fit.se.isna().sum() == 2
    assert (fit.n_parameters, fit.aic) == (5, pytest.approx(10 - 2 * fit.loglik))
    assert fit.predict()["estimate"].isna().tolist() == [False, False, True]
    # Its estimate is the share of the last releases that return, with a binomial error.
    table = fit.model.to_frame()
    released = table[table["ch"].str[2] == "1"]
    count = released["freq"].sum()
    share = released["freq"][released["ch"].str[3] == "1"].sum() / count
    found = fit.derived.loc["last_product", ["estimate", "se"]]
    assert_allclose(found, [share, np.sqrt(share * (1 - share) / count)], rtol=1e-4)


def test_holding_one_of_them_changes_neither_aic_nor_other_errors(fit):
    held = ej.fit(fit.model, fixed={"capture:time[4]": 3.0})
    assert held.converged
    assert not held.unidentified
    assert held.aic == pytest.approx(fit.aic, abs=1e-6)
    assert_allclose(held.se[fit.se.notna()], fit.se.dropna(), rtol=1e-4)
    assert_allclose(held.derived, fit.derived, rtol=1e-3)


def test_a_joint_model_counts_those_of_its_parts(fit):
    parts = {"a": fit.model, "b": fit.model}
    shared = {"first": ["a.capture:Intercept", "b.capture:Intercept"]}
    assert counted(ej.joint(parts, shared=shared)) == 2 * fit.n_parameters - 1


def test_any_other_ridge_is_still_a_fault(fit):
    table = fit.model.to_frame()
    table["ch"] = table["ch"].str[0] + "." + table["ch"].str[1:]
    other = ej.fit(ej.recapture.survival(table, survival="~ time", capture="~ time"))
    assert other.status == "not identified"
    assert "survival:time[2]" in other.unidentified
    assert "no survey" in other.message


@pytest.mark.slow
def test_a_study_gives_the_same_verdict(fit):
    study = ej.study(fit.model, fit, replicates=100, seed=0, cores=1)
    assert (study.table["status"] == "converged").mean() > 0.95
    assert study.table["capture:time[4]"].isna().all()
    assert 0.88 < study.summary().droplevel(0).loc["last_product", "coverage"] <= 1
