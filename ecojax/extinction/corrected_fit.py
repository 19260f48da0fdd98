"""A fit of `diffusion` and its bias correction, in one step."""

from collections.abc import Mapping
from typing import Literal

from ecojax.core import EcojaxError
from ecojax.extinction.diffusion import Diffusion
from ecojax.inference import constructor, fit
from ecojax.studies import Correction, correct_bias


@constructor("extinction.corrected_fit", tables=())
def corrected_fit(
    model: Diffusion,
    *,
    fixed: Mapping[str, float] | None = None,
    replicates: int = 1000,
    seed: int = 0,
    centre: Literal["mean", "median"] = "mean",
    level: float = 0.95,
) -> Correction:
    """Fit the stochastic logistic model, with Monte Carlo bias correction and intervals.

    Args:
        model: What `diffusion` returned.
        fixed: Values to hold, as in r=0.3, for a series that cannot estimate them.
        replicates: How many series to simulate at each trial value.
        seed: Seeds the simulated series.
        centre: Whether the mean or the median of the simulated estimates is to match the fit's.
        level: The coverage of the intervals.
    """
    if not isinstance(model, Diffusion):
        raise EcojaxError(
            f"corrected_fit takes what extinction.diffusion returns, not a {type(model).__name__}."
            " For a fit of any model, use ej.correct_bias."
        )
    fitted = fit(model, fixed=fixed)
    return correct_bias(fitted, replicates=replicates, seed=seed, centre=centre, level=level)
