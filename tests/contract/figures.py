"""Numbers that each model's plain figure must show. By default, they are its predictions."""

import numpy as np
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
    "regression.glm": _residuals,
}


def assert_shown(name, result):
    figure = result.plot()
    shown = SHOWN.get(name, lambda result, axes: result.predict()["estimate"])
    wanted, drawn = np.ravel(shown(result, figure.axes[0])), _numbers(figure)
    assert len(wanted)
    assert np.isclose(wanted[:, None], drawn, rtol=1e-6, atol=0).any(1).all()


def _numbers(figure):
    """Every coordinate and colour value that the figure's marks hold."""
    found = []
    for axes in figure.axes:
        found += [line.get_xydata() for line in axes.lines]
        found += [image.get_array() for image in axes.images]
        found += [marks.get_offsets() for marks in axes.collections]
    return np.concatenate([np.ma.ravel(part).compressed() for part in found])
