import numpy as np
import pandas as pd

import ecojax as ej

SIZE = {"years": 5, "replicates": 20}


def operating_model():
    return {"stock": {"r": 0.4, "K": 1000, "depletion": 0.5}, "process_sd": 0.1}


def evaluate_strategies():
    models = ej.fisheries.operating_model(**operating_model())
    return {"models": models, "rules": ["constant_catch(60)", "constant_catch(90)"], **SIZE}


def tune_rule():
    return {
        "models": ej.fisheries.operating_model(**operating_model()),
        "rule": "constant_catch(60)",
        "ranges": {"catch": [10, 200]},
        "at_most": {"P(B<Blim)": 0.1},
        **SIZE,
    }


def project():
    return {"stock": operating_model()["stock"], "F": 0.1, **SIZE}


def effort_control():
    generator = np.random.default_rng(0)
    closed = generator.random(60) < 0.2
    catch = generator.gamma(3, 1, 60) * (generator.random(60) < 0.7) * ~closed
    days = {"day": range(60), "year": np.arange(60) // 30, "closed": 1 * closed, "catch": catch}
    stock = {"weight": [0.2, 0.6, 1], "maturity": [0, 0.5, 1], "selectivity": [0.5, 1, 1]}
    return {
        "fishery": ej.regression.daily_fishery(pd.DataFrame(days), boats=None, catch="~ 1"),
        "stock": stock | {"natural_mortality": 0.4},
        "truth": {
            "closure:Intercept": -1,
            "fishing:Intercept": 1,
            "catch:Intercept": 1,
            "shape": 3,
        },
        "stock_recruit": {"curve": "beverton_holt", "R0": 300, "steepness": 0.7, "sd": 0.3},
        "replicates": 20,
    }


CASES = {
    f"fisheries.{case.__name__}": case
    for case in (operating_model, evaluate_strategies, tune_rule, project, effort_control)
}
