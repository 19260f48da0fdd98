"""Design matrices against columns worked out from their definitions, and prediction."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ecojax.tables import limits, read_table
from tests.tables.support import design_of, refusal, seeded, table_of

ROWS = 36
x, z = np.random.default_rng(0).uniform(1, 5, (2, ROWS))
f = np.tile(["b", "c", "a"], ROWS // 3)
g = np.tile(["v", "u"], ROWS // 2)
year = np.repeat([9, 10, 11], ROWS // 3)
FRAME = pd.DataFrame({"x": x, "z": z, "f": f, "g": g, "year": year})
TABLE = read_table(FRAME)


def orthonormal_powers(values, degree):
    q, r = np.linalg.qr(np.vander(values - values.mean(), degree + 1, increasing=True))
    return (q * np.sign(np.diag(r))).T


COLUMNS = {
    "Intercept": np.ones(ROWS),
    "x": x,
    "z": z,
    **{f"f[{level}]": f == level for level in "abc"},
    **{f"g[{level}]": g == level for level in "uv"},
    **{f"factor(year)[{level}]": year == level for level in (10, 11)},
    **{f'relevel(factor(f),ref="c")[{level}]': f == level for level in "ab"},
    **{f"poly(x,3)[{k}]": orthonormal_powers(x, 3)[k] for k in (1, 2, 3)},
    **{f"poly(x,2,raw=TRUE)[{k}]": x**k for k in (1, 2)},
    "scale(x)": (x - x.mean()) / x.std(ddof=1),
    "scale(z,scale=FALSE)": z - z.mean(),
    "scale(z,center=FALSE)": z / np.sqrt((z**2).sum() / (ROWS - 1)),
    "I(scale(x)^2)": (x - x.mean()) ** 2 / x.var(ddof=1),
    "I(x^2)": x * x,
    "I(-x^2+z/2*3)": 1.5 * z - x * x,
    "I(x^2^-1)": np.sqrt(x),
    "I(-x%%2)": -x - 2 * np.floor(-x / 2),
    "log(x)": np.log(x),
    "log(z,2)": np.log2(z),
    "sin(2*pi*x)": np.sin(2 * np.pi * x),
    "I(x>2&!z>4)": (x > 2) & (z <= 4),
    'I(f=="b")': f == "b",
}
# R's model.matrix gives these columns in this order.
DESIGNS = {
    "~ 1": "Intercept",
    "~ x*z": "Intercept x z x:z",
    "~ f": "Intercept f[b] f[c]",
    "~ 0 + x + f + g": "x f[a] f[b] f[c] g[v]",
    "~ f*g": "Intercept f[b] f[c] g[v] f[b]:g[v] f[c]:g[v]",
    "~ f:g - 1": "f[a]:g[u] f[b]:g[u] f[c]:g[u] f[a]:g[v] f[b]:g[v] f[c]:g[v]",
    "~ f/g": "Intercept f[b] f[c] f[a]:g[v] f[b]:g[v] f[c]:g[v]",
    "~ x*f": "Intercept x f[b] f[c] x:f[b] x:f[c]",
    "~ x:f": "Intercept x:f[a] x:f[b] x:f[c]",
    "~ g/x - 1": "g[u] g[v] g[u]:x g[v]:x",
    "~ (x + z + g)^2": "Intercept x z g[v] x:z x:g[v] z:g[v]",
    "~ factor(year)": "Intercept factor(year)[10] factor(year)[11]",
    '~ relevel(factor(f), ref="c")': (
        'Intercept relevel(factor(f),ref="c")[a] relevel(factor(f),ref="c")[b]'
    ),
    "~ poly(x, 3)": "Intercept poly(x,3)[1] poly(x,3)[2] poly(x,3)[3]",
    "~ poly(x, 2, raw=TRUE)": "Intercept poly(x,2,raw=TRUE)[1] poly(x,2,raw=TRUE)[2]",
    "~ scale(x) + I(scale(x)^2)": "Intercept scale(x) I(scale(x)^2)",
    "~ scale(z, scale=FALSE)": "Intercept scale(z,scale=FALSE)",
    "~ scale(z, center=FALSE)": "Intercept scale(z,center=FALSE)",
    "~ I(x^2) + I(-x^2 + z/2*3)": "Intercept I(x^2) I(-x^2+z/2*3)",
    "~ I(x^2^-1) + I(-x %% 2)": "Intercept I(x^2^-1) I(-x%%2)",
    "~ log(x) + log(z, 2) + sin(2*pi*x)": "Intercept log(x) log(z,2) sin(2*pi*x)",
    '~ I(x > 2 & !z > 4) + I(f == "b")': 'Intercept I(x>2&!z>4) I(f=="b")',
}


def expected_matrix(text):
    names = DESIGNS[text].split()
    return np.column_stack([np.prod([COLUMNS[c] for c in n.split(":")], axis=0) for n in names])


@pytest.mark.parametrize("text", DESIGNS)
def test_columns_and_their_factor(text):
    design, expected = design_of(text, TABLE), expected_matrix(text)
    assert design.names == tuple(DESIGNS[text].split())
    assert_allclose(design.matrix, expected, atol=1e-12)
    assert_allclose(design.factor, np.linalg.cholesky(expected.T @ expected / ROWS).T, atol=1e-10)


@seeded(100)
@given(st.sampled_from(list(DESIGNS)), st.lists(st.integers(0, ROWS - 1), min_size=1, max_size=5))
def test_prediction_repeats_the_fitted_rows(text, rows):
    new = read_table(FRAME.iloc[rows].rename(columns=str.upper))
    predicted = design_of(text, TABLE).spec.design(new)
    assert predicted.names == tuple(DESIGNS[text].split())
    assert_allclose(predicted.matrix, expected_matrix(text)[rows], atol=1e-12)


def test_prediction_beyond_the_data_uses_the_fitted_scaling():
    new = np.array([-3.0, 20.0])
    matrix = design_of("~ poly(x, 3) + scale(z)", TABLE).spec.design(table_of(x=new, z=new)).matrix
    for k in (1, 2, 3):
        assert_allclose(matrix[:, k], np.polyval(np.polyfit(x, COLUMNS[f"poly(x,3)[{k}]"], k), new))
    assert_allclose(matrix[:, 4], (new - z.mean()) / z.std(ddof=1))


def test_prediction_finds_levels_however_they_are_typed():
    spec = design_of("~ f + factor(year)", TABLE).spec
    assert spec.design(table_of(f=["C"], year=["10.0"])).matrix.tolist() == [[1, 0, 1, 1, 0]]
    message = refusal(spec.design, table_of(f=["a", "d"], year=[9, 9]))
    assert message.startswith("data, row 1, column 'f'")
    assert "'d' was not in the fitted data. Use one of: a, b, c" in message


def test_prediction_does_not_turn_a_covariate_into_a_factor():
    assert "not a number" in refusal(design_of("~ x", TABLE).spec.design, table_of(x=["high"]))


def test_only_complete_rows_in_use_count():
    table = table_of(x=[1, np.nan, 3, 5, 99], f=["a", "c", "b", "a", "d"], unused=[None] * 5)
    design = design_of("~ scale(x) + f", table, np.array([True, True, True, True, False]))
    assert design.complete.tolist() == [True, False, True, True, False]
    assert design.matrix.tolist() == [[1, -1, 0], [0, 0, 0], [1, 0, 1], [1, 1, 0], [0, 0, 0]]
    assert_allclose(
        design.factor.T @ design.factor, design.matrix.T @ design.matrix / 3, atol=1e-14
    )


def test_offsets_add_up():
    design = design_of("~ offset(log(x)) + g + offset(z)", TABLE)
    assert design.names == ("Intercept", "g[v]")
    assert_allclose(design.offset, np.log(x) + z)
    assert design_of("~ g", TABLE).offset is None


def test_random_terms_give_groups_and_their_columns():
    slopes, nested = design_of("~ (x | f) + (1 | g:f)", TABLE).groups
    assert (slopes.name, slopes.names, slopes.levels) == ("f", ("Intercept", "x"), ("a", "b", "c"))
    assert_array_equal(np.array(slopes.levels)[slopes.codes], f)
    assert_array_equal(slopes.matrix, np.column_stack([np.ones(ROWS), x]))
    assert [nested.levels[code] for code in nested.codes] == (FRAME.g + ":" + FRAME.f).tolist()


def test_prediction_for_new_or_absent_groups():
    spec = design_of("~ x + (1 | f)", TABLE).spec
    design = spec.design(table_of(x=[1, 2, 3], f=["c", "new", None]))
    assert design.groups[0].codes.tolist() == [2, -1, -1]
    assert design.complete.all()
    assert spec.design(table_of(x=[1])).groups[0].codes.tolist() == [-1]


def test_raw_powers_of_a_year_are_not_called_collinear():
    years = np.arange(1990.0, 2020.0)
    design = design_of("~ t + I(t^2)", table_of(t=years))
    whitened = np.linalg.solve(design.factor.T, design.matrix.T)
    assert_allclose(whitened @ whitened.T / len(years), np.eye(3), atol=1e-8)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("~ yaer", "Did you mean 'year'?"),
        ("~ x + z + year + I(x - 2*z)", "'I(x-2*z)' can be computed from 'x', 'z', so"),
        ("~ constant", "'constant' has the same value in every row"),
        ("~ I(x > 9)", "zero in every row"),
        ("~ (x + I(2*x) | f)", "collinear"),
        ("~ factor(constant)", "only one level"),
        ("~ (1 | constant)", "only one group"),
        ("~ scale(constant)", "too few different values"),
        ("~ poly(year, 3)", "Lower the degree"),
        ("~ factor(x) + z", "36 complete rows are too few for 37"),
        ("~ log(11 - year)", "row 24, column 'year'"),
        ("~ typo", "row 35, column 'typo': '3o' is not a number"),
        ("~ empty", "no row in use is complete"),
        ("~ day", "holds dates or times"),
        ('~ I(f == "d")', "no row in use has"),
        ('~ relevel(f, "d")', "no row in use has the level 'd'"),
    ],
)
def test_unusable_designs_name_the_cause(text, cause):
    days = [f"2024-03-{day:02}" for day in year]
    table = TABLE.assign({"constant": 0.1, "typo": [*year[1:], "3o"], "empty": np.nan, "day": days})
    message = refusal(design_of, text, table)
    assert cause in message
    assert f"detection formula '{text}'" in message


@pytest.mark.parametrize(("limit", "value"), [("DESIGN_COLUMNS", 5), ("DESIGN_CELLS", 5 * ROWS)])
def test_size_limits(monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    assert "6 columns of 36 rows, over the limit" in refusal(design_of, "~ f*g", TABLE)
