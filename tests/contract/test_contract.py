"""Every built-in constructor passes `ej.kit.Contract`. `cases/` holds one small call of each."""

from functools import cache

import pytest

import ecojax as ej
from ecojax.inference.recipes import all_constructors
from ecojax.kit.contract.command import command_line
from tests.cli.support import run
from tests.contract.calls import ANALYSES, CASES, MODELS, PLANS, PREDICTIONS, build, each, group
from tests.contract.figures import shown
from tests.drawing import assert_keys_cover_no_panel

# These compile programs that no other check needs, or draw what `sampling` draws too.
SLOW = ("sparsity", "simulator", "figure")
# These compile whole searches and samplers, so `make test` runs them for a few small models only.
WHOLE = ("tiers", "study", "sampling")
SMALL = ("distance.conventional", "occupancy.dynamic", "regression.glm")
# Their likelihoods are approximations, and they simulate the whole process: the logistic model that
# is linearised about K, and looks that land on other points, which are taken as independent.
APPROXIMATE = ("extinction.diffusion", "occupancy.sessile")


@cache
def contract(name):
    return ej.kit.Contract(
        name,
        CASES[name](),
        predictions=PREDICTIONS.get(name, [{}]),
        shown=shown(name),
        # Not for a vanishing risk.
        normal_intervals=not name.startswith("extinction."),
        # A simulated survey makes room for more sightings than the real one has.
        keeps_shape=not name.startswith("distance."),
    )


def test_every_constructor_has_a_case():
    assert sorted(CASES) == [name for name, known in all_constructors().items() if known.built_in]


def marks(name, check):
    slow = check in SLOW or (check in WHOLE and name not in SMALL)
    return [group(name), *[pytest.mark.slow] * slow]


@pytest.mark.parametrize(
    ("name", "check"),
    [pytest.param(n, c, marks=marks(n, c)) for c in ej.kit.CHECKS for n in MODELS],
)
def test_a_model_keeps_the_contract(name, check):
    if check == "simulator" and name in APPROXIMATE:
        with pytest.raises(ej.kit.ContractError, match="times as much as the density implies"):
            contract(name).check(check)
    else:
        contract(name).check(check)


@pytest.mark.slow
@each(MODELS)
def test_the_keys_of_a_models_figure_cover_no_panel(name):
    assert_keys_cover_no_panel(contract(name).fit.plot())


@pytest.mark.slow
@each(PLANS)
def test_a_plan_is_refused_by_fit_and_by_its_command(name, tmp_path):
    with pytest.raises(ej.EcojaxError, match="planned"):
        ej.fit(build(name))
    done = run("fit", name, *command_line(name, CASES[name](), tmp_path))
    assert done.exit_code == 1
    assert "planned" in done.stderr


@pytest.mark.slow
@each(ANALYSES)
def test_an_analysis_and_its_command_give_the_same_tables(name):
    if name.startswith("landcover."):
        pytest.importorskip("rasterio")
    analysis = ej.kit.Contract(name, CASES[name]())
    analysis.check()
    if hasattr(analysis.built, "plot"):
        assert_keys_cover_no_panel(analysis.built.plot())
