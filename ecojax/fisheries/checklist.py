"""The checks that an assessment usually must pass before it is used for advice."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Status, number
from ecojax.fisheries.hindcast import Hindcast, hindcast
from ecojax.fisheries.residuals import Residuals, residuals
from ecojax.fisheries.retrospective import Retrospective, retrospective
from ecojax.fisheries.shared.status import reference_points
from ecojax.fisheries.shared.stock import CURRENT, stock_of
from ecojax.inference import Fit, Result, constructor

_MOST_RHO = 0.2
_MOST_SPAN = 10  # the upper end of a 95% interval over the lower
_PEAKS = 0.1, 0.9  # of Bmsy / K
_SAME_PEAK = 1e-3


@dataclass(frozen=True, eq=False)
class Checklist(Result):
    """Each check with its `value`, what is `wanted`, and a `verdict`: pass, fail or unknown."""

    table: pd.DataFrame
    residuals: Residuals
    retrospective: Retrospective
    hindcast: Hindcast | None

    @property
    def passed(self) -> bool:
        return bool((self.table["verdict"] == "pass").all())

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"checklist": self.table}

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"checklist.table": self.table}


class _Check(NamedTuple):
    check: str
    value: float
    wanted: str
    holds: bool


@constructor("fisheries.checklist", tables=())
def checklist(
    fit: Fit, *, peels: int = 5, starts: int = 10, significance: float = 0.05, seed: int = 1
) -> Checklist:
    """Check convergence, residuals, retrospective bias, precision and the skill of hindcasts.

    Args:
        fit: The fit of a stock model.
        peels: How many years the retrospective analysis and the hindcasts go back.
        starts: How many new starts must find no better optimum.
        significance: The p-value below which a test of the residuals fails.
        seed: Seeds those starts.
    """
    stock_of(fit, purpose="a checklist")
    significance = number(significance, "significance", 0, 1, ends=False)
    tested, retro = residuals(fit), retrospective(fit, peels=peels)
    notes = [*([] if fit.converged else [f"The fit's own message: {fit.message}"]), *retro.notes]
    checks = [*_of_the_fit(fit, starts, seed)]
    for (series, test), p in tested.tests.filter(regex="^p_").stack(future_stack=True).items():
        name = f"{series}: p of {test.removeprefix('p_')}"
        checks.append(_Check(name, p, f"over {significance:g}", p > significance))
    for name, rho in retro.rho[["B/Bmsy", "F/Fmsy"]].items():
        checks.append(
            _Check(f"Mohn's rho of {name}", rho, f"within {_MOST_RHO}", abs(rho) < _MOST_RHO)
        )
    try:
        skill: Hindcast | None = hindcast(fit, peels=peels)
    except EcojaxError as error:
        skill, notes = None, [*notes, f"There is no hindcast. {error}"]
    for name, mase in skill.mase.items() if skill else [("indices", np.nan)]:
        checks.append(_Check(f"{name}: MASE", mase, "under 1", mase < 1))
    table = pd.DataFrame(checks).set_index("check")
    verdict = np.select([table["value"].isna(), table.pop("holds")], ["unknown", "pass"], "fail")
    title = f"Checklist: {(verdict == 'pass').sum()} of {len(table)} checks pass"
    notes += skill.notes if skill else ()
    return Checklist(
        table.assign(verdict=verdict), tested, retro, skill, title=title, notes=(*notes,)
    )


def _of_the_fit(fit: Fit, starts: int, seed: int) -> Iterator[_Check]:
    loose = len({*fit.boundary, *fit.unidentified})
    yield _Check("parameters on a boundary or not identified", loose, "0", fit.converged)
    again = fit.refit(fit.model, start=None, starts=starts, seed=seed)
    gain = fit.objective - again.objective if again.status is not Status.DEGENERATE else np.nan
    yield _Check(
        "gain from other starts", np.maximum(gain, 0), f"under {_SAME_PEAK}", gain < _SAME_PEAK
    )
    points = reference_points(fit)
    for name in CURRENT:
        span = points.loc[name, "upper"] / points.loc[name, "lower"]
        label = f"upper / lower of {name.replace('_', ' ')}"
        yield _Check(label, span, f"under {_MOST_SPAN}", span < _MOST_SPAN)
    if "K" in fit.coef:
        peak, (low, high) = points.loc["Bmsy", "estimate"] / fit.coef["K"], _PEAKS
        yield _Check("Bmsy / K", peak, f"{low} to {high}", low < peak < high)
