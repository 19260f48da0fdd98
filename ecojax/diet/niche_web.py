"""Food webs from the niche model (Williams and Martinez 2000), with diets and isotope samples."""

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from ecojax.core import EcojaxError
from ecojax.core.arguments import checked_seed, whole_number
from ecojax.diet.isoweb.samples import USUAL_ENRICHMENT
from ecojax.diet.shared.names import reachable
from ecojax.inference import constructor

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ENRICHMENT_SD = {"d13C": 1.3, "d15N": 0.98}  # Post (2002)
_SOURCE_RANGE = {"d13C": (-30.0, -15.0), "d15N": (0.0, 6.0)}
_TOLERANCE = 0.03  # of the connectance
_ATTEMPTS = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class NicheWeb:
    """A simulated web. `isoweb` reads `data` and `web`, and ignores the true values.

    Attributes:
        data: The samples.
        web: The links, with `true_share` and the true enrichment of each isotope.
        means: The true isotope means of the species.
    """

    data: pd.DataFrame
    web: pd.DataFrame
    means: pd.DataFrame
    recipe: Any = None

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"data": self.data, "web": self.web, "means": self.means}

    def plot(self) -> "Figure":
        from ecojax.diet.isoweb.figures import web_figure

        groups = self.data.groupby("species", sort=False)
        shares = self.web.set_index(["consumer", "prey"])["true_share"]
        return web_figure(groups.mean(), groups.std(), shares)

    def __repr__(self) -> str:
        sources = len(self.means) - self.web["consumer"].nunique()
        return (
            f"Simulated niche-model web: {len(self.means)} species, of which {sources} are "
            f"sources, {len(self.web)} links and {len(self.data):,} samples"
        )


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
    if not (isinstance(connectance, Real) and 0 < connectance < 0.5):
        raise EcojaxError(f"connectance must lie between 0 and 0.5, not {connectance!r}.")
    if not (isinstance(variance, Real) and 0 < variance < np.inf):
        raise EcojaxError(f"variance must be a number above zero, not {variance!r}.")
    generator = np.random.default_rng(checked_seed(seed))
    eats = _links(size, connectance, loops, generator)
    basal, (consumers, prey) = ~eats.any(1), np.nonzero(eats)
    diets = eats * generator.exponential(size=eats.shape)  # flat Dirichlet, once normalised
    diets /= diets.sum(1, keepdims=True) + basal[:, None]

    names = np.array([f"sp{number + 1}" for number in range(size)], dtype=object)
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
    return NicheWeb(data, web, means)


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
