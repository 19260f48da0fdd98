"""`isoweb`: isotope samples and a binary food web in, a model out."""

from collections.abc import Mapping, Sequence
from math import isfinite, lgamma
from numbers import Real
from typing import Literal

import numpy as np

from ecojax.core import EcojaxError, Info, listing, one_of, whole_number
from ecojax.diet.isoweb.likelihood import Samples
from ecojax.diet.isoweb.links import Links, check_web, read_links
from ecojax.diet.isoweb.model import Details, IsoWeb
from ecojax.diet.isoweb.samples import (
    USUAL_ENRICHMENT,
    by_isotope,
    isotope_columns,
    read_concentration,
    read_samples,
    unread_isotopes,
)
from ecojax.diet.shared.names import DietNames, reachable
from ecojax.inference import constructor
from ecojax.tables import TableSource, read_table

_NO_SCATTER = 1e-18  # a sum of squares that is only rounding


@constructor("diet.isoweb", tables=("data", "web"))
def isoweb(
    data: TableSource,
    web: TableSource,
    *,
    species: str = "species",
    isotopes: Sequence[str] | None = None,
    enrichment: Mapping[str, float] | None = None,
    concentration: Mapping[str, str] | None = None,
    sources: Sequence[str] | None = None,
    residual: Literal["species", "pooled"] = "species",
    pad_links: int | None = None,
    pad_sources: int | None = None,
) -> IsoWeb:
    """The diets of every consumer in a food web, from stable isotopes. Use it with `sample`.

    Args:
        data: A row for each sample, with its species and a column for each isotope. Or means, with
            columns such as d13C_sd and n.
        web: Who eats whom: the columns consumer and prey, or a matrix of 0 and 1 with prey in rows.
        species: The column of `data` that names the species.
        isotopes: The columns of isotope values. The default is all named like d13C or d15N.
        enrichment: The mean enrichment over a link, by isotope. The defaults are 0.8 for carbon
            and 3.4 for nitrogen. A column of `web` such as d15N_enrichment sets it link by link.
        concentration: By isotope, the column of `data` with the concentration of its element.
        sources: The basal species. Any other that has no prey is then an error.
        residual: Whether each species has its own scatter of samples, or all have the same.
        pad_links: Make room for this many links, so that webs can share one compilation.
        pad_sources: Likewise for basal species.
    """
    table, web = read_table(data), read_table(web)
    notes, names = [*table.notes, *web.notes], DietNames()
    one_of(residual, "residual", ("species", "pooled"))
    (rows,) = names.add_columns(table, species)
    columns = isotope_columns(table, isotopes)
    if isotopes is None:
        notes += unread_isotopes(table, columns)
    links = read_links(web, names, columns, notes)
    check_web(web, links, names, sources)
    size, basal, tracers = len(names.spellings), links.eats.sum(1) == 0, tuple(columns)

    samples = read_samples(table, rows, size, columns, notes)
    for header, count in zip(columns.values(), np.asarray(samples.count), strict=True):
        if lacking := names.chosen(basal & (count == 0)):
            raise table.error(
                None,
                header,
                f"there is no value for {listing(lacking)}, and {web.source} lists no prey either. "
                "Give each source its samples and each consumer its prey, and check the spelling.",
            )
    notes.append(f"Sources, which have no prey: {listing(names.chosen(basal), 30)}.")
    if unsampled := names.chosen(~np.any(samples.count, axis=0)):
        notes.append(f"No samples, so known only through the web: {listing(unsampled)}.")

    contents = by_isotope(concentration, tracers, "concentration")
    amounts = np.ones((len(tracers) if contents else 1, size))
    for isotope, column in contents.items():
        found = read_concentration(table, column, rows, names, links.eats.sum(0) > 0)
        amounts[tracers.index(isotope)] = found

    spreads, sd_index, sd_weights = _spreads(samples, names, tracers, residual, notes)
    title = (
        f"IsoWeb: {size} species, {links.eats.sum()} links, "
        f"{int(np.sum(samples.count)):,} values of {listing(tracers)}"
    )
    return IsoWeb(
        *samples,
        concentration=amounts,  # type: ignore[arg-type]
        enrichment=_enrichment(links, enrichment, tracers),  # type: ignore[arg-type]
        sd_index=sd_index,  # type: ignore[arg-type]
        sd_weights=sd_weights,  # type: ignore[arg-type]
        **_structure(links, pad_links, pad_sources),
        info=Info(
            title,
            tuple(notes),
            sample_size=int(np.max(samples.count, axis=0).sum()),
            observations=int(np.sum(samples.count)),
            details=Details(tuple(names.spellings), tracers, spreads, table.resolve(species)),
        ),
    )


def _enrichment(
    links: Links, given: Mapping[str, float] | None, isotopes: Sequence[str]
) -> np.ndarray:
    means = USUAL_ENRICHMENT | by_isotope(given, isotopes, "enrichment")
    expected = np.where(links.eats, links.enrichment, 0)
    for isotope, values in zip(isotopes, expected, strict=True):
        mean = means.get(isotope)
        if np.isnan(values).any() and not (isinstance(mean, Real) and isfinite(mean)):
            raise EcojaxError(
                f"{isotope} needs a number for its mean enrichment from prey to consumer, as in "
                f"enrichment={{'{isotope}': 0.5}}. Or leave it out of `isotopes`."
            )
        values[np.isnan(values)] = mean
    return expected


def _spreads(
    samples: Samples, names: DietNames, isotopes: Sequence[str], residual: str, notes: list[str]
) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
    """The labels of `sd`, which of them each species uses, and the weights of their averages."""
    count, scattered = np.asarray(samples.count), np.asarray(samples.squares) > _NO_SCATTER
    labels: list[str] = []
    index, weights = np.full(count.shape, -1), np.zeros((len(count), count.size))
    for row, (isotope, own) in enumerate(zip(isotopes, scattered, strict=True)):
        if not own.any() and (count[row] > 1).any():
            raise EcojaxError(
                f"The samples of each species have identical {isotope}. Give the single "
                "measurements, or one row for each species with its mean, sd and n."
            )
        if not own.any():
            notes.append(f"No species has two values of {isotope}, so its sd rests on the prior.")
        if residual == "pooled" or not own.any():
            index[row], weights[row, len(labels)] = len(labels), 1
            labels.append(isotope)
            continue
        index[row, own] = len(labels) + np.arange(own.sum())
        weights[row, index[row, own]] = (count[row, own] - 1) / (count[row, own] - 1).sum()
        labels += [f"{isotope} of {name}" for name in names.chosen(own)]
        if borrowers := names.chosen(~own & (count[row] > 0)):
            notes.append(
                f"With no scatter of their own in {isotope}, these take the others' average sd: "
                f"{listing(borrowers)}."
            )
    index = np.where(index < 0, len(labels) + np.arange(len(count))[:, None], index)
    return tuple(labels), index, weights[:, : len(labels)]


def _structure(links: Links, pad_links: int | None, pad_sources: int | None) -> dict:
    eats, size = links.eats, len(links.eats)
    basal, first = eats.sum(1) == 0, eats & (eats.cumsum(1) == 1)
    padding = pad_links is not None or pad_sources is not None
    link_room = whole_number(pad_links or int(eats.sum()), "pad_links", int(eats.sum()), size**2)
    source_room = whole_number(
        pad_sources or int(basal.sum()), "pad_sources", int(basal.sum()), size
    )

    def positions(mask: np.ndarray, room: int) -> np.ndarray:
        found = np.argwhere(mask).T
        spare = room - found.shape[1] if padding else 0
        return np.pad(found, [(0, 0), (0, spare)], constant_values=size)

    weights, totals = links.prior[eats], links.prior.sum(1)[~basal]
    return {
        "first_prey": first.astype(float),
        "ratios": positions(eats & ~first, link_room - (size - source_room)),
        "prior": links.prior,
        "log_normaliser": np.asarray(sum(map(lgamma, weights)) - sum(map(lgamma, totals))),
        "sources": positions(basal, source_room)[0],
        "links": positions(eats, link_room),
        "chains": positions(reachable(eats) & basal & ~basal[:, None], size * source_room),
        "consumers": positions(~basal, size)[0],
    }
