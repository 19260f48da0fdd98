"""The figure of a daily fishery."""

from typing import Literal

import numpy as np

from ecojax.core import one_of
from ecojax.core.figures import Figure, key_above, panels
from ecojax.core.verbs import PLOT
from ecojax.inference import Fitted
from ecojax.regression.daily_fishery.model import DailyFishery


@PLOT.register(DailyFishery)
def plot(fit: Fitted[DailyFishery], what: Literal["all", "catch", "boats"] = "all") -> Figure:
    """The catches and boats with their fitted means, and the closed days.

    Args:
        fit: The fit of a daily fishery.
        what: "catch", "boats", or "all" for both.
    """
    model = fit.model
    names: list[str] = [name for name in ("catch", "boats") if name in model.parts]
    names = names if one_of(what, "what", ["all", *names]) == "all" else [what]
    figure, all_axes = panels(len(names), columns=1, size=(9, 2.8), sharex=True)
    for name, axes in zip(names, all_axes, strict=True):
        fitted, seen = fit.predict(name), np.asarray(model.records[name])
        closed = fitted.index[np.asarray(model.records["closed"]) == 1]
        axes.plot(fitted.index[seen > 0], seen[seen > 0], ".", markersize=3, label="Observed")
        axes.plot(fitted["estimate"], linewidth=0.8, label="Fitted mean")
        axes.plot(
            closed, [0] * len(closed), "|", transform=axes.get_xaxis_transform(), label="Closed"
        )
        axes.set(ylabel=name.capitalize(), yscale="log" if name == "catch" else "linear")
    key_above(all_axes[0])
    return figure
