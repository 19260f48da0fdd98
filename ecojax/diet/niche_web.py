"""Food webs from the niche model (Williams and Martinez 2000), with diets and isotope samples."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool

from ecojax.core import EcojaxError, checked_seed, number, positive, whole_number
from ecojax.core.figures import Figure
from ecojax.diet.isoweb.figures import web_figure
from ecojax.diet.isoweb.samples import USUAL_ENRICHMENT
from ecojax.diet.shared.names import reachable
from ecojax.inference import Result, constructor

_ENRICHMENT_SD = {"d13C": 1.3, "d15N": 0.98}  # Post (2002)
_SOURCE_RANGE = {"d13C": (-30.0, -15.0), "d15N": (0.0, 6.0)}
_TOLERANCE = 0.03  # of the connectance
_ATTEMPTS = 20_000


@dataclass(frozen=True, eq=False)
class NicheWeb(Result):
    """A simulated web. `isoweb` reads `data` and `web`, and ignores the true values.

    Attributes:
        data: The samples.
        web: The links, with `true_share` and the true enrichment of each isotope.
        means: The true isotope means of the species.
    """

    data: pd.DataFrame
    web: pd.DataFrame
    means: pd.DataFrame

    def plot(self) -> Figure:
        groups = self.data.groupby("species", sort=False)
        shares = self.web.set_index(["consumer", "prey"])["true_share"]
        return web_figure(groups.mean(), groups.std(), shares)

    def printed(self) -> dict[str, pd.DataFrame]:
        return {}


@constructor("diet.niche_web", tables=())
def niche_web(
    *,
    species: int = 20,
    connectance: float = 0.1,
    samples: int = 10,
    variance: float = 0.1,
    loops: bool = False,
    seed: int = 0,
) -> NicheWeb:
    """Simulate a food web by the niche model, with random diets and samples of d13C and d15N.

    Args:
        species: How many species.
        connectance: Links over the square of the number of species.
        samples: How many samples of each species.
        variance: The variance of samples about their species' mean.
        loops: Whether a species may eat itself, or those above it on the niche axis.
        seed: The same seed gives the same web.
    """
    size, samples = whole_number(species, "species", 3, 500), whole_number(samples, "samples")
    number(connectance, "connectance", 0, 0.5, ends=False)
    positive(variance, "variance")
    generator = np.random.default_rng(checked_seed(seed))
    eats = _links(size, connectance, loops, generator)
    basal, (consumers, prey) = eats.sum(1) == 0, np.nonzero(eats)
    diets = eats * generator.exponential(size=eats.shape)  # flat Dirichlet, once normalised
    diets /= diets.sum(1, keepdims=True) + basal[:, None]

    names = np.array([f"sp{i + 1}" for i in range(size)], dtype=object)
    data = pd.DataFrame({"species": names.repeat(samples)})
    web = pd.DataFrame(
        {"consumer": names[consumers], "prey": names[prey], "true_share": diets[eats]}
    )
    means = pd.DataFrame(index=pd.Index(names, name="species"))
    for isotope, expected in USUAL_ENRICHMENT.items():
        enrichment = generator.normal(expected, _ENRICHMENT_SD[isotope], eats.shape)
        added = basal * generator.uniform(*_SOURCE_RANGE[isotope], size)
        true = np.linalg.solve(np.eye(size) - diets, added + (diets * enrichment).sum(1))
        data[isotope] = generator.normal(true.repeat(samples), variance**0.5)
        web[f"true_enrichment_{isotope}"], means[isotope] = enrichment[eats], true
    title = (
        f"Simulated niche-model web: {size} species, of which {basal.sum()} are sources, "
        f"{len(web)} links and {len(data):,} samples"
    )
    return NicheWeb(data, web, means, title=title)


def _links(
    size: int, connectance: float, loops: bool, generator: np.random.Generator
) -> Bool[np.ndarray, "consumer prey"]:
    """Draw webs until one has the links asked for, in one piece, with all chains on sources."""
    wanted = connectance * size**2
    for _ in range(_ATTEMPTS):
        niche = np.sort(generator.uniform(size=size))
        width = niche * generator.beta(1, 1 / (2 * connectance) - 1, size)
        centre = generator.uniform(width / 2, niche)
        eats = np.abs(niche - centre[:, None]) < width[:, None] / 2
        eats[0] = False
        eats = eats if loops else np.tril(eats, -1)
        if (
            abs(eats.sum() - wanted) <= max(_TOLERANCE * wanted, 0.5)
            and reachable(eats | eats.T).all()
            and (reachable(eats) & ~eats.any(1)).any(1).all()
        ):
            return eats
    raise EcojaxError(
        f"No web of {size} species in one piece has a connectance of {connectance} in "
        f"{_ATTEMPTS:,} draws. Choose one nearer to 0.15, or more species."
    )
