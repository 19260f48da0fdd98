"""Numbers that each model's plain figure must show. By default, they are its predictions."""

import pandas as pd

import ecojax as ej


def _biomass(result, axes):
    return ej.fisheries.trajectory(result).loc["B", "estimate"]


def _detection(result, axes):
    return ej.distance.goodness_of_fit(result).curve["detection"][1:-1]


def _residuals(result, axes):
    return ej.regression.residuals(result, "quantile", seed=0)


def _survey(result, axes):
    cod = result.predict().xs("cod", level="group")["estimate"]
    return cod * result.coef["catchability:cod"]


def _growth(result, axes):
    return result.predict(pd.DataFrame({"age": axes.lines[1].get_xdata()}))["estimate"]


def _risk(result, axes):
    return result.predict(axes.figure.axes[1].lines[0].get_xdata()[-3:])["estimate"]


SHOWN = {
    "decomposition.litter": lambda result, axes: result.predict("remaining")["estimate"],
    "diet.isoweb": lambda result, axes: result.model.to_frame()[["d13C", "d15N"]],
    "diet.preference": lambda result, axes: result.predict("ratings")["estimate"],
    "distance.availability": _detection,
    "distance.conventional": _detection,
    "distance.density_surface": _residuals,
    "distance.hazard_probability": _detection,
    "distance.mark_recapture": _detection,
    "extinction.density_independent": _risk,
    "extinction.diffusion": _risk,
    "fisheries.catch_at_age": _biomass,
    "fisheries.continuous_production": _biomass,
    "fisheries.growth": _growth,
    "fisheries.production": _biomass,
    "fisheries.stock_recruit": lambda result, axes: result.predict()["residual"],
    "foodweb.ecosim_model": _survey,
    "meta.analysis": lambda result, axes: result.model.to_frame()["yi"],
    "occupancy.co_occurrence": lambda result, axes: result.predict("mean_occupancy")["estimate"],
    "occupancy.community": lambda result, axes: result.predict("mean_occupancy")["estimate"],
    "regression.glm": _residuals,
}


def shown(name):
    return SHOWN.get(name, lambda result, axes: result.predict()["estimate"])
