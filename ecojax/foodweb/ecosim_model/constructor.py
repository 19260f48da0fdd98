"""`ecosim_model`: a run and observed series in, a model to fit out."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Info, Parameter, listing, positive
from ecojax.core.arguments import as_mapping
from ecojax.foodweb.ecosim import catalogue
from ecojax.foodweb.ecosim.catalogue import KINDS, Entry
from ecojax.foodweb.ecosim.diets import links_of
from ecojax.foodweb.ecosim.result import Ecosim, checked_run
from ecojax.foodweb.ecosim.settings import link_of
from ecojax.foodweb.ecosim_model.diet_series import read_diets, stomachs_of
from ecojax.foodweb.ecosim_model.model import Details, SeriesModel
from ecojax.foodweb.ecosim_model.preferences import read_preferences, trials_of
from ecojax.foodweb.ecosim_model.series_table import read_series
from ecojax.foodweb.shared.names import locate_all
from ecojax.inference import Fit, constructor
from ecojax.likelihoods.webs.arena import Watched
from ecojax.likelihoods.webs.arrays import Inputs
from ecojax.likelihoods.webs.series import Sampling
from ecojax.tables import TableSource, read_table

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_NUDGE = 0.02  # moves a start off its bound
_LEAST_SIGMA = 0.1  # as a start
_NO_SERIES = pd.DataFrame(
    columns=["kind", "series", "group", "year", "month", "value", "cv"]
).astype({"year": int, "month": float, "value": float, "cv": float})


@constructor("foodweb.ecosim_model", tables=("biomass", "catch", "diets"))
def ecosim_model(
    run: Ecosim,
    biomass: TableSource | None = None,
    catch: TableSource | None = None,
    *,
    vulnerabilities: Sequence[str] = ("web",),
    inputs: Sequence[str] = (),
    absolute: Sequence[str] = (),
    shared_sigma: bool = False,
    vulnerability_sd: float | None = None,
    diets: TableSource | None = None,
    preference: Mapping[str, Fit] | None = None,
) -> SeriesModel:
    """Ecosim as a model of series of biomass, catch, diet and preference, for `ej.fit`.

    Args:
        run: What `ecosim` returned. It gives the years, the fishing and forcing, and the starts.
        biomass: Columns year, group and value, and optionally month, series and cv; or year and
            a column for each group. Each series gets a catchability, unless it is `absolute`.
        catch: Landings plus discards, laid out likewise.
        vulnerabilities: Which to estimate: "web" (one for all consumers), "predator" (one each),
            "link" (one each), or a list of predators and "prey>predator" links. () for none.
        inputs: Others to estimate, such as "B:cod", "initial:cod" or "effort:trawlers", which is
            that fleet's catchability relative to the balance.
        absolute: The biomass series that are in the web's own units, and any such as
            "seal preference" whose ratings are those of the web's own diets.
        shared_sigma: Estimate one error for all biomass series, one for all catches, and one
            precision for all diets.
        vulnerability_sd: Penalise log(V - 1) with this standard deviation around the run's value.
        diets: Columns year, predator, prey and share (by mass), and optionally month, series and
            stomachs. Errors are Dirichlet.
        preference: Fits of `diet.preference` by "predator:year". Their change tells the
            vulnerabilities of that predator's links apart.
    """
    run = checked_run(run)
    notes = [*run.web.notes, *run.remarks]
    notes += [f"At the starting values: {note}" for note in run.notes[len(run.remarks) :]]
    tables = {"biomass": biomass, "catch": catch}
    parts = [read_series(read_table(t), k, run, notes) for k, t in tables.items() if t is not None]
    amounts = pd.concat(parts, ignore_index=True) if parts else _NO_SERIES
    shares = None if diets is None else read_diets(read_table(diets), run, notes)
    meaning = "'predator:year' to fits of diet.preference, as in {'seal:2005': fit}"
    fits = as_mapping(preference, "preference", meaning)
    ratios, root = read_preferences(fits, run, notes) if fits else (None, np.eye(0))
    if not (parts := parts + [part for part in (shares, ratios) if part is not None]):
        raise EcojaxError("Give biomass series, catch series, diets or preference.")
    data = pd.concat(parts, ignore_index=True)

    chosen = _vulnerabilities(run, _as_list(vulnerabilities))
    others = catalogue.select(run.web, run.setup, inputs) if len(_as_list(inputs)) else []
    if any(entry.kind == "vulnerability" for entry in others):
        raise EcojaxError("inputs: choose vulnerabilities with the argument vulnerabilities.")
    by_kind = {kind: [entry for entry in chosen + others if entry.kind == kind] for kind in KINDS}
    by_kind = {kind: entries for kind, entries in by_kind.items() if entries}
    setup, places = catalogue.opened(run.setup, [e for part in by_kind.values() for e in part])
    parameters = {kind: _parameter(entries, vulnerability_sd) for kind, entries in by_kind.items()}
    surveys = list(data["series"][data["kind"].isin(["biomass", "preference"])].unique())
    exact = [
        surveys[i] for i in locate_all(_as_list(absolute), surveys, "biomass series", "absolute")
    ]
    sampling, nuisance = _sampling(run, amounts, exact, shared_sigma)
    watched, stomachs, trials = _watched(run, data["group"][len(amounts) :]), None, None
    if shares is not None:
        stomachs, precisions = stomachs_of(run, shares, watched, shared_sigma)
        nuisance |= precisions
    if ratios is not None:
        trials, accessibilities = trials_of(run, ratios, root, watched, exact)
        nuisance |= accessibilities
        if chosen and all(isinstance(entry.place[0], slice) for entry in chosen):
            notes.append(
                "Preference does not change with a vulnerability that all of a predator's prey "
                "share. For it to inform them, estimate links, as in 'prey>predator'."
            )
    series = len(data[["kind", "series"]].drop_duplicates())
    return SeriesModel(
        setup=setup,
        places=places,
        sampling=sampling,
        values=data["value"].to_numpy(),
        estimated=tuple(by_kind),
        rebalances=any(field in Inputs._fields for field in places),
        watched=watched if len(watched.prey) else None,
        stomachs=stomachs,
        trials=trials,
        info=Info(
            title=f"Ecosim, {run.period}: {len(data):,} observations in {series} series",
            notes=tuple(notes),
            sample_size=len(data),
            observations=len(data),
            details=Details(run, data, parameters | nuisance),
        ),
    )


def _as_list(names: Sequence[str] | None) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def _watched(run: Ecosim, predators: pd.Series) -> Watched:
    links = links_of(run)
    wanted = run.web.names.index.isin(predators)[links.predator]
    return Watched(links.prey[wanted], links.predator[wanted])


def _vulnerabilities(run: Ecosim, asked: list[str]) -> list[Entry]:
    """Predators come before links, so that a link overrules its predator."""
    web, names = run.web, run.web.names
    current = np.broadcast_to(run.setup.settings.vulnerability, web.state.flows.shape)
    links, consumers = web.state.flows * web.plan.consumer > 0, np.flatnonzero(web.plan.consumer)

    def entry(label: str, *place: int | slice | np.ndarray) -> Entry:
        start = np.median(current[place][web.state.flows[place] > 0])
        return Entry("vulnerability", label, label, place, float(start))

    if asked == ["web"]:
        return [entry("", slice(None), consumers)]
    pairs: list[tuple[int | None, int]]
    if asked == ["predator"]:
        pairs = [(None, predator) for predator in consumers.tolist()]
    elif asked == ["link"]:
        pairs = [(prey, predator) for predator, prey in np.argwhere(links.T)]
    else:
        pairs = list(dict.fromkeys(link_of(web, name, "vulnerabilities") for name in asked))
    return [
        entry(names.groups[predator], slice(None), predator)
        if prey is None
        else entry(f"{names.prey[prey]}>{names.groups[predator]}", prey, predator)
        for prey, predator in sorted(pairs, key=lambda pair: pair[0] is not None)
    ]


def _parameter(entries: list[Entry], vulnerability_sd: float | None) -> Parameter:
    kind, bounds = entries[0].kind, catalogue.bounds_of(entries[0].kind)
    start = np.array([entry.value for entry in entries])
    if not np.isfinite(start).all():
        infinite = listing(entry.name for entry in entries if np.isinf(entry.value))
        raise EcojaxError(f"{infinite} cannot start at infinity. Give the run a finite value.")
    start = np.where(start <= bounds.low, bounds.low + _NUDGE, start)
    start = np.where(start >= bounds.high, bounds.high - _NUDGE, start)
    labels = [entry.label for entry in entries] if entries[0].label else None
    start, prior = start if labels else start[0], None
    if kind == "vulnerability" and vulnerability_sd is not None:
        prior = _around(start, positive(vulnerability_sd, "vulnerability_sd"))
    return Parameter(start, KINDS[kind][1], labels=labels, prior=prior)


def _around(start: np.ndarray, sd: float) -> "Distribution":
    """A lognormal density of V - 1 that peaks at the start."""
    from numpyro import distributions

    excess = distributions.LogNormal(np.log(start - 1) + sd**2, sd)
    shift = distributions.transforms.AffineTransform(1.0, 1.0, distributions.constraints.positive)
    return distributions.TransformedDistribution(excess, shift)


def _sampling(
    run: Ecosim, data: pd.DataFrame, exact: list[str], shared: bool
) -> tuple[Sampling, dict[str, Parameter]]:
    """What each row measures, and the catchabilities and errors, which start from the run."""
    is_catch, unknown_sd = (data["kind"] == "catch").to_numpy(), data["cv"].isna().to_numpy()
    group = pd.Index(run.web.names.groups).get_indexer(data["group"])
    year = data["year"].to_numpy() - run.period.first
    relative = ~is_catch & ~data["series"].isin(exact).to_numpy()
    catch = run.catch.to_numpy()[year, group] / np.where(data["month"].isna(), 1, 12)
    ratio = np.log(
        data["value"] / np.where(is_catch, catch, run.annual_biomass.to_numpy()[year, group])
    )

    parameters, catchability, sigma = {}, np.full(len(data), -1), np.full(len(data), -1)
    if relative.any():
        catchability[relative], labels = pd.factorize(data["series"][relative])
        levels = ratio[relative].groupby(catchability[relative]).mean().to_numpy()
        parameters["catchability"] = Parameter(np.exp(levels), "positive", labels=list(labels))
        ratio[relative] -= levels[catchability[relative]]
    for key, rows in (("sigma", ~is_catch & unknown_sd), ("catch_sigma", is_catch & unknown_sd)):
        if rows.any():
            codes, labels = pd.factorize(
                data["series"][rows].where(np.full(rows.sum(), not shared), "")
            )
            sigma[rows] = codes + sigma.max() + 1
            start = np.sqrt((ratio[rows] ** 2).groupby(codes).mean().to_numpy()).clip(_LEAST_SIGMA)
            parameters[key] = Parameter(
                start[0] if shared else start, "positive", labels=None if shared else list(labels)
            )
    month = data["month"].fillna(0).to_numpy(dtype=int) - 1
    known = np.sqrt(np.log1p(data["cv"].fillna(1).to_numpy() ** 2))
    return Sampling(group, year, month, is_catch, catchability, sigma, known), parameters
