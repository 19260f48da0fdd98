"""A posterior's warnings, text and figure, and its form for ArviZ."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, listing, suggestion
from ecojax.core.figures import Figure, literal, panels
from ecojax.inference.mcmc.criteria import log_likelihoods
from ecojax.inference.mcmc.draws import draw_table
from ecojax.inference.report import notebook_html, paragraph, table_text

if TYPE_CHECKING:
    from ecojax.inference.mcmc.posterior import Posterior

_R_HAT = 1.01
_EFFECTS_R_HAT = 1.05  # among very many effects, chance alone passes 1.01
_LEAST_SIZE = 400
_CHECKED_EFFECTS = 200


def complaints(posterior: "Posterior") -> list[str]:
    table, found = posterior.summary(), []
    names, values = posterior._named(random=True)
    some = np.unique(np.linspace(0, len(names) - 1, min(len(names), _CHECKED_EFFECTS)).astype(int))
    effects = draw_table([names[place] for place in some], values[..., some], 0.95)["r_hat"]
    sampler, settings = posterior.sampler, posterior.settings
    total = sampler["diverging"].size
    if stuck := list(table.index[table["r_hat"].isna() & (table["prior"] != "fixed")]):
        found.append(
            f"The chains never moved in {listing(stuck)}. Check that the log density is smooth."
        )
    if count := posterior.divergences:
        higher = " or ".join(str(value) for value in (0.95, 0.99) if value > settings.target_accept)
        remedy = f"Raise target_accept to {higher}" if higher else "Simplify the model"
        found.append(
            f"{count:,} of {total:,} draws diverged: the sampler could not follow part of the "
            f"posterior, so estimates may be biased. {remedy}, or give tighter priors."
        )
    apart = pd.concat([table["r_hat"][table["r_hat"] > _R_HAT], effects[effects > _EFFECTS_R_HAT]])
    if len(apart):
        found.append(
            f"The chains disagree about {listing(apart.index, 6)} (R-hat up to {apart.max():.3f}). "
            "Raise warmup and draws. If that does not help, the data do not identify the model."
        )
    sizes = table[["ess_bulk", "ess_tail"]].min(axis=1)
    if len(few := sizes[sizes < _LEAST_SIZE]):
        found.append(
            f"There are too few effective draws of {listing(few.index, 6)} (as few as "
            f"{few.min():.0f}, where {_LEAST_SIZE} are wanted). Raise draws."
        )
    if (cut := int((sampler["n_steps"] >= 2**settings.max_depth - 1).sum())) > total / 100:
        found.append(
            f"{cut:,} draws reached the limit on steps, so the chains moved slowly. "
            "Raise max_depth, or give tighter priors."
        )
    return found


def opening(posterior: "Posterior") -> list[str]:
    chains, draws = posterior.sampler["diverging"].shape
    lines = repr(posterior.model).splitlines()
    lines.append(
        f"Posterior: {chains} chain{'s' * (chains > 1)} of {draws:,} draws, after "
        f"{posterior.settings.warmup:,} of warm-up. estimate is the mean, and se the deviation."
    )
    if posterior.model.restricted():
        lines.append("Sampling uses the full likelihood, and needs no REML.")
    if posterior.settings.effects == "integrate" and posterior._unknowns.inner.size:
        lines.append("Random effects by the Laplace approximation.")
    warnings = [f"Warning: {warning}" for warning in posterior.warnings]
    return lines + (warnings or [posterior.message])


def as_html(posterior: "Posterior") -> str:
    tables = {"posterior.summary()": posterior.summary(), "posterior.derived": posterior.derived}
    return notebook_html(opening(posterior), {k: v for k, v in tables.items() if len(v)})


def describe(posterior: "Posterior") -> str:
    lines, summary = [*map(paragraph, opening(posterior))], posterior.summary()
    tables = {
        "posterior.summary()": summary.drop(columns="prior"),
        "posterior.derived": posterior.derived,
    }
    for source, table in tables.items():
        if len(table):
            sizes = {
                name: table[name].map("{:.0f}".format, "ignore")
                for name in ("ess_bulk", "ess_tail")
            }
            lines += ["", table_text(table.assign(**sizes), source)]
    lines += ["", "Priors"]
    for prior, names in summary.groupby("prior", sort=False).groups.items():
        lines.append(paragraph(f"{prior}: {listing(names, 6)}"))
    return "\n".join(lines)


def chain_figure(posterior: "Posterior", names: Sequence[str] | None) -> Figure:
    frame = posterior.draws
    if names is None:
        names = list(posterior.priors)[:8]
    names = [names] if isinstance(names, str) else names
    if set(names) - set(frame):
        derived = posterior.derived_draws
        frame = pd.concat([frame, derived[derived.columns.difference(frame.columns)]], axis=1)
    for name in (name for name in names if name not in frame):
        raise EcojaxError(f"There are no draws of '{name}'. {suggestion(name, frame.columns)}")
    figure, grid = panels(2 * len(names), columns=2, size=(4.6, 1.7))
    diverged = posterior.sampler["diverging"]
    for name, trace, histogram in zip(names, grid[::2], grid[1::2], strict=True):
        values = frame[name].to_numpy().reshape(diverged.shape)
        trace.plot(values.T, linewidth=0.5, alpha=0.7)
        trace.plot(np.nonzero(diverged)[1], values[diverged], "kx", markersize=4)
        trace.set_title(literal(name), loc="left", fontsize="medium")
        edges = np.histogram_bin_edges(values, 30)
        for chain in values:
            histogram.hist(chain, edges, histtype="step")
        histogram.set_yticks([])
    grid[-2].set_xlabel("Draw (x marks a divergence)" if diverged.any() else "Draw")
    grid[-1].set_xlabel("Value")
    return figure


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
