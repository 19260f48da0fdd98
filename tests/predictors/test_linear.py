import jax
import numpy as np
import pandas as pd
import pytest

from ecojax.predictors import learn_predictor
from ecojax.tables import Formula, read_table

SHAPE = 6, 3, 5


@pytest.fixture(scope="module")
def table():
    generator = np.random.default_rng(0)
    season, _, site = np.indices(SHAPE).reshape(3, -1)
    columns = {"season": season, "elev": generator.normal(size=5)[site], "zone": site % 2}
    return read_table(pd.DataFrame(columns | {"date": generator.normal(size=site.size)}))


@pytest.mark.parametrize(
    ("text", "shape"),
    [
        ("~ 1", (1, 1, 1)),
        ("~ elev", (1, 1, 5)),
        ("~ factor(season) + elev", (6, 1, 5)),
        ("~ date * elev + season + offset(date)", SHAPE),
        ("~ 0 + offset(elev)", (1, 1, 5)),
    ],
)
def test_predictor_equals_the_design_and_keeps_only_axes_that_vary(table, text, shape):
    formula, cells = Formula.parse(text, name="p"), np.arange(len(table)).reshape(SHAPE)
    cells[0, 0, 0] = cells[2, :, 1] = -1
    predictor, spec = learn_predictor(formula, table, cells=cells)
    design = formula.design(table)
    coefficients = np.linspace(-1, 2, len(spec.names))
    expected = design.matrix @ coefficients + (0 if design.offset is None else design.offset)
    found = jax.jit(lambda predictor: predictor({"p": coefficients}))(predictor)
    assert found.shape == shape
    used = cells >= 0
    np.testing.assert_allclose(np.broadcast_to(found, SHAPE)[used], expected[cells[used]])


def test_starts_reach_the_level_without_an_intercept_and_despite_an_offset(table):
    formula = Formula.parse("~ 0 + factor(zone) + elev + offset(3 * elev)", name="p")
    start = learn_predictor(formula, table)[1].parameters(0.4)["p"].start
    np.testing.assert_allclose(start, [0.4, 0.4, -3])
