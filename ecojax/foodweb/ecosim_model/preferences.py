"""Turns fits of `diet.preference` into observations of a run."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float

from ecojax.core import EcojaxError, Parameter, listing
from ecojax.foodweb.ecosim.result import Ecosim
from ecojax.foodweb.ecosim_model.diet_series import links_in, periods
from ecojax.foodweb.shared.names import locate, match
from ecojax.inference import Fit
from ecojax.likelihoods.webs.arena import Watched
from ecojax.likelihoods.webs.diets import Trials

Root = Float[np.ndarray, "ratios ratios"]


def read_preferences(
    fits: Mapping[str, Fit], run: Ecosim, notes: list[str]
) -> tuple[pd.DataFrame, Root]:
    """Each rating over that of a `reference` prey, and the root of their logs' covariance."""
    from scipy.linalg import block_diag

    frames, roots = zip(*(_ratios(key, fit, run, notes) for key, fit in fits.items()), strict=True)
    return pd.concat(frames, ignore_index=True), block_diag(*roots)


def trials_of(
    run: Ecosim, rows: pd.DataFrame, root: Root, watched: Watched, absolute: Collection[str]
) -> tuple[Trials, dict[str, Parameter]]:
    """What each ratio measures, and the accessibility of all but each predator's first prey."""
    sides = rows, rows.assign(prey=rows["reference"])
    links = np.array([links_in(run, side, watched)[1].argmax(1) for side in sides])
    relative = ~rows["series"].isin(absolute).to_numpy()
    for series, years in rows[relative].groupby("series")["year"]:
        if years.nunique() == 1:
            raise EcojaxError(
                f"preference: one year of '{series}' shows no change. Give another year, or list "
                "it in absolute if the web's diets follow the same ratings."
            )
    rated = np.unique(links[:, relative])
    free = np.delete(rated, np.unique(watched.predator[rated], return_index=True)[1])
    places = pd.Index(free).get_indexer(pd.Index(links.ravel())).reshape(links.shape)
    trials = Trials(periods(run, rows), links, places, root, np.linalg.inv(root))
    if not len(free):
        return trials, {}
    state, names = run.web.state, run.web.names.prey
    prey, predator = watched.prey[links], watched.predator[links]
    usual = np.log(state.flows[prey, predator] / state.biomass[prey])
    design = 1.0 * (links[0, :, None] == free) - (links[1, :, None] == free)
    start = np.linalg.lstsq(design, usual[0] - usual[1] - np.log(rows["value"].to_numpy()))[0]
    labels = [f"{names[watched.prey[link]]}>{names[watched.predator[link]]}" for link in free]
    return trials, {"accessibility": Parameter(np.exp(start), "positive", labels=labels)}


def _ratios(key: object, fit: object, run: Ecosim, notes: list[str]) -> tuple[pd.DataFrame, Root]:
    names, where = run.web.names, f"preference of '{key}'"
    name, _, when = str(key).rpartition(":")
    if not name or when.strip() not in map(str, run.period.labels):
        raise EcojaxError(f"{where}: write 'predator:year', with one of the run's {run.period}.")
    predator, year = locate(name, names.living, "living group", where), int(when)
    recipe = fit.model.info.recipe if isinstance(fit, Fit) else None
    if not isinstance(fit, Fit) or recipe is None or recipe.name != "diet.preference":
        raise EcojaxError(f"{where}: give what ej.fit returned for ej.diet.preference.")
    if not fit.converged:
        raise EcojaxError(f"{where}: the fit did not converge. {fit.message}")
    present = run.setup.drivers.present[12 * (year - run.period.first)]
    eaten = (run.web.inputs.diet[:-1, predator] > 0) & present & present[predator]
    found = {food: match(food, names.groups) for food in fit.model.info.details.foods}
    foods = {group: food for food, group in found.items() if group is not None and eaten[group]}
    if len(foods) < 2:
        raise EcojaxError(
            f"{where}: two of the rated foods ({listing(found)}) must be among its prey in that "
            f"year ({listing(np.array(names.groups)[eaten])}). Name the foods as the web does."
        )
    if unused := [food for food in found if food not in foods.values()]:
        notes.append(f"{where}: these are not among its prey, and are not used: {listing(unused)}.")
    if "sigma" not in fit.coef:
        notes.append(f"{where}: ratings from wins are taken as if they were from amounts.")
    # The food from which the fit measures its log ratings has no coefficient.
    prey = sorted(foods)
    keys = [f"log_rating:{foods[group]}" for group in prey]
    contrast = np.eye(len(prey))[1:] - np.eye(len(prey))[0]
    logs = contrast @ fit.coef.reindex(keys, fill_value=0).to_numpy()
    cov = fit.cov.reindex(index=keys, columns=keys, fill_value=0).to_numpy()
    cov = contrast @ cov @ contrast.T
    if not np.isfinite(cov).all() or np.linalg.eigvalsh(cov)[0] <= 1e-12 * cov.max():
        raise EcojaxError(f"{where}: some ratings have no error. Fit them with none fixed.")
    eater, (reference, *others) = names.groups[predator], [names.groups[group] for group in prey]
    rows = {"kind": "preference", "series": f"{eater} preference", "group": eater, "year": year}
    columns = {"month": np.nan, "prey": others, "reference": reference, "value": np.exp(logs)}
    return pd.DataFrame(rows | columns), np.linalg.cholesky(cov)
