import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax.meta.effect_sizes import computed_effects

MEANS = {"m1i": 12.1, "sd1i": 3.2, "n1i": 8, "m2i": 9.4, "sd2i": 2.5, "n2i": 11}


@pytest.mark.parametrize(
    ("measure", "row", "answer"),
    [
        ("hedges_d", MEANS, [0.917906420931, 0.238081517161]),
        ("log_response_ratio", MEANS, [0.252495763327, 0.015172878003]),
        ("fisher_z", {"r": 0.6, "n": 23}, [np.log(2), 0.05]),
        ("log_odds_ratio", {"ai": 2, "n1i": 6, "ci": 1, "n2i": 5}, [np.log(2), 2]),
    ],
)
def test_known_values(measure, row, answer):
    found = ej.meta.effect_sizes(pd.DataFrame([row]), measure)
    np.testing.assert_allclose(found.loc[0, ["yi", "vi"]], answer, rtol=1e-9)


def test_own_names_and_standard_errors():
    frame = pd.DataFrame([MEANS | {"Warm SE": 3.2 / np.sqrt(8), "sd1i": 99}])
    found = ej.meta.effect_sizes(frame, "hedges_d", columns={"treatment_se": "warm se"})
    assert found.loc[0, "yi"] == pytest.approx(0.917906420931)


def test_a_zero_cell_is_corrected_and_reported():
    with pytest.warns(UserWarning, match="0.5 was added to every cell of row 0"):
        found = ej.meta.effect_sizes(
            pd.DataFrame([{"ai": 0, "bi": 20, "ci": 4, "di": 15}]), "log_odds_ratio"
        )
    np.testing.assert_allclose(found.loc[0, ["yi", "vi"]], [-2.476809439555, 2.335518839059])


@pytest.mark.parametrize(
    "measure", ["log_response_ratio", "hedges_d", "log_odds_ratio", "log_risk_ratio"]
)
def test_shared_control_covariance_matches_repeated_experiments(measure):
    generator, repeats = np.random.default_rng(0), 20_000

    def arm(mean, risk, n, side, cells):
        events = generator.binomial(n, risk, repeats)
        columns = {
            f"m{side}i": generator.normal(mean, 1 / np.sqrt(n), repeats),
            f"sd{side}i": np.sqrt(generator.chisquare(n - 1, repeats) / (n - 1)),
            f"n{side}i": n,
        }
        return pd.DataFrame(columns | {cells: events})

    control = arm(10, 0.3, 400, 2, "ci")
    rows = [control.join(arm(*truth, 1, "ai")) for truth in ((12, 0.4, 300), (13, 0.5, 500))]
    table = ej.read_table(pd.concat(rows, ignore_index=True))
    groups = [np.array([first, first + repeats]) for first in range(50)]
    observed = computed_effects(table, measure, None, groups)
    stated = np.mean([block.matrix for block in observed.sampling.blocks], axis=0)
    np.testing.assert_allclose(stated, np.cov(observed.effects.reshape(2, -1)), rtol=0.06)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"m1i": -1}, "row 1, column 'm1i'.*positive means"),
        ({"sd1i": 0, "sd2i": 0, "control": 2}, "row 1.*zero variance"),
        ({"n1i": 1}, "sample of 2 or more"),
        ({"m2i": 9.5}, "row 1, column 'm2i'.*differs from that in row 0"),
    ],
)
def test_refusals(change, message):
    frame = pd.DataFrame([MEANS | {"control": 1}, MEANS | {"control": 1} | change])
    with pytest.raises(ej.EcojaxError, match=message):
        ej.meta.analysis(frame, measure="log_response_ratio", shared_control="control")
