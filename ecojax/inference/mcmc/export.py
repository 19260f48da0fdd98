"""A posterior as ArviZ holds one."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ecojax.core import EcojaxError
from ecojax.inference.mcmc.criteria import log_likelihoods

if TYPE_CHECKING:
    from ecojax.inference.mcmc.posterior import Posterior


def to_arviz(posterior: "Posterior") -> Any:
    try:
        import arviz
    except ImportError:
        raise EcojaxError(
            "This needs ArviZ. Install it with `pip install arviz`, or ecojax's extra 'arviz'."
        ) from None
    variables, labels = {}, {}
    for key, parameter in posterior._unknowns.parameters.items():
        variables[key], labels[key] = posterior.samples[key], parameter.labels
    for key, names in posterior._derived_names.items():
        name = f"derived {key}" if key in variables else key
        variables[name] = posterior._derived[key]
        scalar = variables[name].ndim == 2
        labels[name] = None if scalar else [text[len(key) + 1 : -1] for text in names]
    # ArviZ stores its data in NetCDF, where a slash divides groups.
    safe = {key: key.replace("/", " over ") for key in variables}
    draws, dims, coords = {}, {}, {}
    for key, values in variables.items():
        if (along := labels[key]) is not None:
            values, axis = values.reshape(*values.shape[:2], -1), f"{safe[key]}_label"
            dims[safe[key]], coords[axis] = [axis], list(along)
        draws[safe[key]] = values
    groups: dict[str, Any] = {"posterior": draws, "sample_stats": dict(posterior.sampler)}
    with suppress(EcojaxError):  # the model has no independent units
        units, values = log_likelihoods(posterior)
        groups["log_likelihood"] = {"observations": values}
        dims["observations"], coords["unit"] = ["unit"], list(units)
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, dims=dims, coords=coords)
    return arviz.from_dict(groups, dims=dims, coords=coords)
