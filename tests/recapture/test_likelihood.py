"""The models' densities against enumeration, with every kind of covariate and record."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

import ecojax as ej
from tests.likelihoods.support import density_of
from tests.recapture.oracles import decoded, enumerated, one_state

BIRDS = pd.DataFrame(
    {
        "ch": ["10110", "01.01", "11000", "0.101", "10100", "00001", "01110", "11011"],
        "freq": [2, 1, -3, 1, 4, 2, -1, 1],
        "sex": list("fmmffmfm"),
        "mass": [0.3, -1.2, 0.8, 0.1, 1.5, np.nan, -0.4, 0.6],
        "born": [0, 2, 0, 0.5, 0, 0, 1, 0],
        **{f"fat_{year}": np.sin(year * np.arange(8)) for year in (2001, 2002, 2004, 2005)},
    }
)
YEARS = pd.DataFrame({"time": [2001, 2002, 2004, 2005, 2005.5], "rain": [None, 1, 3, 2, 7]})


def at_random(model, scale=0.5):
    """Parameters, and the same by name."""
    generator, params, named = np.random.default_rng(1), {}, {}
    for key, one in model.parameters().items():
        params[key] = scale * generator.normal(size=np.shape(one.start))
        params[key] = np.abs(params[key]) if one.constraint == "positive" else params[key]
        labels = [f"{key}:{label}" for label in one.labels] if one.labels else [key]
        named |= dict(zip(labels, np.ravel(params[key]), strict=True))
    return params, pd.Series(named)


def test_survival_with_covariates_intervals_losses_and_random_effects():
    model = ej.recapture.survival(
        BIRDS,
        survival="~ sex + mass + age + fat + (1 | time)",
        capture="~ rain + elapsed + (1 | animal)",
        occasions=YEARS.iloc[::-1],
        initial_age="born",
    )
    params, b = at_random(model)
    times, total = YEARS["time"].to_numpy(), 0
    for number, bird in enumerate(BIRDS.loc[BIRDS.index.repeat(BIRDS["freq"].abs())].itertuples()):
        y = decoded(bird.ch)
        first = bird.ch.index("1")
        if first == 4:
            continue
        if bird.freq < 0:
            y[bird.ch.rindex("1") + 1 :] = np.nan
        survival = (
            b["survival:Intercept"]
            + b["survival:sex[m]"] * (bird.sex == "m")
            + b["survival:mass"] * bird.mass
            + b["survival:age"] * (bird.born + times[:-1] - times[first])
            + b["survival:fat"] * np.array(bird[-4:])
            + params["survival:effect(time)"]
        )
        capture = (
            b["capture:Intercept"]
            + b["capture:rain"] * YEARS["rain"][1:]
            + b["capture:elapsed"] * (times[1:] - 2001)
            + b[f"capture:effect(animal):{number + 1}"]
        )
        total += np.log(one_state(y, expit(survival) ** np.diff(times), expit(capture)))
    for key in ("survival:{}(time)", "capture:{}(animal)"):
        effects, sd = params[key.format("effect")], params[key.format("sd")]
        total += (-((effects / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))).sum()
    assert density_of(model, params) == pytest.approx(total, rel=1e-12)


def test_unobservable_and_uncertain_states_with_a_closed_interval():
    texts = ["AUB0", "0B.A", "U00B", "BAA0", "0UU0", "A000", "00BU"]
    table = pd.DataFrame({"ch": texts, "freq": [1, 2, 1, -2, 3, 1, 1], "x": np.cos(range(7))})
    lengths = [2, 0, 0.5]
    model = ej.recapture.multistate(
        table,
        survival="~ 0 + state + x",
        capture="~ 0 + state + elapsed",
        transition="~ 0 + move + x",
        initial="~ x",
        unobservable=["E"],
        moves=["A>B", "B>A", "A > E", "E>B"],
        uncertain={"U": ["A", "B"], "B": ["A", "B"]},
        intervals=lengths,
    )
    params, b = at_random(model)

    def shares(part, factor, targets, extra=0):
        logits = [
            [b.get(f"{part}:{factor}[{i}>{j}]", -np.inf) + extra if i != j else 0 for j in targets]
            for i in "ABE"
        ]
        return np.nan_to_num(softmax(np.array(logits).clip(-999), 1))

    total = 0
    for text, count, x in table.itertuples(index=False):
        y = decoded(text.rstrip("0").ljust(4, ".") if count < 0 else text, "ABU")
        survival = expit(params["survival"][:3] + b["survival:x"] * x) ** np.c_[lengths]
        moves = shares("transition", "move", "ABE", b["transition:x"] * x)
        capture = expit(params["capture"][:2] + b["capture:elapsed"] * np.c_[[2, 2, 2.5]])
        second = expit(params["initial"] @ [1, x])
        total += abs(count) * np.log(
            enumerated(
                y,
                survival,
                [moves, np.eye(3), moves],
                np.pad(capture, ((0, 0), (0, 1))),
                [shares("assignment", "error", "ABU")] * 4,
                [1 - second, second, 0],
            )
        )
    assert density_of(model, params) == pytest.approx(total, rel=1e-12)


def test_large_data_in_blocks_and_by_kind_of_animal():
    generator, count = np.random.default_rng(0), 14_001
    y = (generator.random((count, 10)) < 0.3) | np.eye(10, dtype=bool)[np.arange(count) % 9]
    male, mass = generator.integers(2, size=count), generator.normal(size=count)
    texts = list(map("".join, np.where(y, "1", "0")))
    table = pd.DataFrame({"ch": texts, "male": male, "mass": mass})
    model = ej.recapture.survival(
        table, survival="~ age * male", capture="~ mass", age_classes=[0, 1]
    )
    assert list(model.profiles) == ["survival"]
    params, _ = at_random(model)
    old = np.arange(9) > y.argmax(1)[:, None]
    design = np.stack(np.broadcast_arrays(1, old, male[:, None], old * male[:, None]), -1)
    capture = expit(params["capture"][0] + params["capture"][1] * mass[:, None])
    # The closed form: each step until the last capture, and then the chance of none.
    survival, never, total = expit(design @ params["survival"]), np.ones(count), 0
    for step in reversed(range(9)):
        phi, p, seen = survival[:, step], capture[:, 0], y[:, step + 1 :].any(1)
        between = seen & y[:, : step + 1].any(1)
        total += np.log(phi * np.where(y[:, step + 1], p, 1 - p))[between].sum()
        never = 1 - phi + phi * (1 - p) * never
        total += np.log(never)[y[:, step] & ~seen].sum()
    assert density_of(model, params) == pytest.approx(total, rel=1e-12)


def test_a_count_stands_for_that_many_animals():
    model = ej.recapture.survival(BIRDS, survival="~ sex")
    params, _ = at_random(model)

    @jax.jit
    def terms(model):
        drawn = model.resample(jax.random.key(0)).count
        return model.pointwise(params), model.held_out(params), model.score_terms(params), drawn

    rows, animals, scores, drawn = terms(model.bare())
    counts = BIRDS["freq"].abs().to_numpy()
    assert_allclose(animals, np.repeat(rows / counts, counts))
    assert_allclose((scores**2).sum(), (animals**2).sum())
    assert drawn.sum() == counts.sum()
    assert (drawn != counts).any()


def test_flaws():
    table = pd.DataFrame({"ch": ["AB0", "BAA", "0BB"]})
    model = ej.recapture.multistate(table, uncertain={"A": ["B"], "B": ["A"]}, states=["A", "B"])
    params, _ = at_random(model)

    @jax.jit
    def found(model, errors):
        return [flaw.found for flaw in model.flaws(params | {"assignment": errors}, {})]

    assert found(model.bare(), np.array([-2.0, 1.0])) == [False, False]
    assert found(model.bare(), np.array([2.0, -1.0])) == [False, True]
    once = np.where((model.y > 0).cumsum(0) > 1, 0, model.y)
    assert found(model.bare().replace(y=once), np.array([-2.0, 1.0])) == [True, False]


@pytest.mark.slow
def test_the_declared_sparsity_covers_every_kind_of_effect():
    table = pd.concat([BIRDS.dropna()] * 2).assign(mass=np.cos(range(14)))
    formulas = {
        "survival": "~ s(mass, k=4) + (1 | time)",
        "capture": "~ ar(elapsed) + (1 | animal)",
    }
    ej.kit.Contract("recapture.survival", {"data": table, **formulas}).check("sparsity")
