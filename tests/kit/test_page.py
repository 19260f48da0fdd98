"""The manual's capture-recapture model, which has only public names to work with."""

import re
from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from tests.test_manual import ROOT, text_of

TUTORIAL = text_of(ROOT / "docs" / "tutorial-new-model.md")
PAGE = text_of(ROOT / "docs" / "new-models.md")
MODEL, CONSTRUCTOR, USE, _ = re.findall(r"```python\n(.*?)```", TUTORIAL, re.DOTALL)


@pytest.fixture
def run(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)

    def blocks(*code):
        exec(compile("\n".join(code), "tutorial", "exec"), made := {"__name__": "__main__"})
        return made

    return blocks


def test_the_page_names_only_what_the_kit_exports_and_every_check():
    assert set(re.findall(r"\bkit\.(\w+)", TUTORIAL + PAGE)) <= set(ej.kit.__all__)
    assert all(f"`{check}`" in PAGE for check in ej.kit.CHECKS)


def test_the_histories_of_a_marked_animal_have_their_closed_form_and_sum_to_one(run):
    histories = pd.DataFrame(
        [(0, 1, *rest) for rest in product((0, 1), repeat=2)], columns=[*"abcd"]
    )
    model = run(MODEL, CONSTRUCTOR)["survival"](histories, years=[*"abcd"])
    params = {"survival": np.log([0.8 / 0.2]), "capture": np.log([0.3 / 0.7])}
    chances = np.exp(jax.jit(lambda model: model.pointwise(params))(model.bare()))
    assert chances.sum() == pytest.approx(1)
    assert chances[1] == pytest.approx(0.8 * 0.7 * 0.8 * 0.3)


@pytest.mark.slow
def test_the_tutorial_recovers_its_truth(run):
    """The site's build runs its contract."""
    fit = run(MODEL, CONSTRUCTOR, USE)["fit"]
    assert fit.converged, fit.message
    assert (abs(fit.coef - [0.8 - 0.25 * 20, 0.25, 0.8, 0.7]) < 2.5 * fit.se).all()
    ej.save(fit, "survival.ecojax")
    assert ej.load("survival.ecojax").loglik == fit.loglik
