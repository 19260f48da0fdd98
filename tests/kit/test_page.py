"""The manual's capture-recapture model, which has only public names to work with."""

import re
from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from tests.test_manual import ROOT, text_of

PAGE = text_of(ROOT / "docs" / "new-models.md")
MODEL, CONSTRUCTOR, USE, CONTRACT = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def blocks(*code):
        exec(compile("\n".join(code), "new-models.md", "exec"), made := {"__name__": "__main__"})
        return made

    return blocks


def test_the_page_names_only_what_the_kit_exports_and_every_check():
    assert set(re.findall(r"\bkit\.(\w+)", PAGE)) <= set(ej.kit.__all__)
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
def test_the_whole_page_runs_and_recovers_its_truth(run):
    fit = run(MODEL, CONSTRUCTOR, USE, CONTRACT)["fit"]
    assert fit.converged, fit.message
    assert (abs(fit.coef - [0.8, 0.5, 0.8, 0.7]) < 2.5 * fit.se).all()
    assert ej.load("survival.ecojax").loglik == fit.loglik
