"""What a release pins beyond the contract's plain case of each model.

A variant gives a constructor's arguments, the options of its fit, and calls of `predict`.
"""

import numpy as np
import pandas as pd

from tests.contract.calls import CASES

# Those that simulate from a seed or solve a model's equations, and search for little or nothing.
ANALYSES = [
    *("diet.niche_web", "extinction.mean_time", "extinction.probability"),
    *("extinction.metapopulation", "foodweb.ecopath", "foodweb.ecosim", "foodweb.monte_carlo"),
    *("fisheries.per_recruit", "fisheries.msy", "fisheries.project", "fisheries.vpa"),
    *("fisheries.evaluate_strategies", "fisheries.effort_control"),
]
TRUTHS = {
    "occupancy.survey": {"occupancy": 0.2, "colonization": -1, "extinction": -1, "detection": 0},
    "occupancy.sessile_survey": {"start": 0.4, "move": [[0.8], [0.3]], "error": 0.2},
    "occupancy.abundance_survey": {"abundance": 1.0, "detection": 0.0},
    "occupancy.neighbour_survey": {
        "occupancy": 0.0,
        "colonization": [-2.0, 2.0],
        "extinction": -1.0,
        "detection": 0.0,
    },
    "occupancy.co_occurrence_survey": {
        **{"occupancy[coyote]": 0.2, "occupancy[fox]": 0.4, "interaction[coyote:fox]": -1.0},
        **{"detection[coyote]": 0.0, "detection[fox]": -0.3},
    },
    "occupancy.community_survey": {
        **{"occupancy": 0.0, "occupancy:sd(species)": 1.0},
        **{"detection": -0.3, "detection:sd(species)": 0.5},
    },
    "recapture.survey": {"survival": 0.8, "capture": 0.0},
}


def covariates():
    data = CASES["occupancy.dynamic"]()["data"]
    generator = np.random.default_rng(0)
    data["elevation"] = generator.uniform(200, 900, data["site"].max() + 1).round()[data["site"]]
    data["cover"] = np.array(["open", "scrub", "wood"])[data["site"] % 3]
    data["effort"] = generator.uniform(1, 3, len(data)).round(1)
    data["y"] = data["y"].mask(generator.random(len(data)) < 0.05)
    formulas = {"occupancy": "~ poly(elevation, 2)", "extinction": "~ cover"}
    formulas["detection"] = "~ scale(effort) + factor(season)"
    new = {"table": {"elevation": [300, 600], "cover": ["wood", "open"]}}
    calls = [{"what": what, "newdata": new} for what in ("occupancy", "extinction")]
    return {"data": data, **formulas}, {}, calls


def mixed():
    generator = np.random.default_rng(0)
    site, depth, hours = np.arange(200) % 10, *generator.uniform(1, 4, (2, 200)).round(2)
    mean = hours * np.exp(1 + np.sin(2 * depth) + generator.normal(0, 0.5, 10)[site])
    count = generator.negative_binomial(4, 4 / (4 + mean)) * (generator.random(200) < 0.8)
    arguments = {
        "formula": "count ~ s(depth) + offset(log(hours)) + (1 | site)",
        "data": pd.DataFrame({"site": site, "depth": depth, "hours": hours, "count": count}),
        "family": "negative_binomial",
        "zero": "~ 1",
    }
    return arguments, {}, [{"data": {"table": {"depth": [1.5, 3], "hours": [1, 2]}}}]


def hazard_rate():
    arguments = CASES["distance.conventional"]()
    data = arguments["data"].assign(size=lambda rows: 1 + rows.index % 3)
    data["sea"] = np.where(data.index % 2, "calm", "rough")
    arguments |= {"data": data, "key": "hazard_rate", "scale": "~ sea"}
    return arguments, {"covariance": "scores"}, [{}, {"distances": [0.2, 0.7]}]


def state_space():
    arguments = CASES["fisheries.production"]() | {"state_space": True}
    return arguments, {"fixed": {"process_sd": 0.03}}, [{}]


def isoweb():
    return CASES["diet.isoweb"](), {}, [{}, {"what": "sources"}]


def exact():
    return CASES["occupancy.sessile"]() | {"composition": "exact"}, {}, [{}]


VARIANTS = {
    "occupancy.dynamic-covariates": covariates,
    "regression.glm-mixed": mixed,
    "distance.conventional-hazard_rate": hazard_rate,
    "fisheries.production-state_space": state_space,
}
POSTERIORS = {"diet.isoweb-posterior": isoweb, "occupancy.sessile-exact": exact}
