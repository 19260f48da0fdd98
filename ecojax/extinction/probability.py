"""The chance of extinction: an array for any JAX transformation, and the command's table."""

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ecojax.extinction.shared.cases import Calculus, Cases, answers, tabulated
from ecojax.extinction.shared.checks import Amounts
from ecojax.inference import constructor


def probability(
    r: ArrayLike,
    K: ArrayLike,
    variance: ArrayLike,
    horizon: ArrayLike,
    *,
    start: ArrayLike | None = None,
    mortality: ArrayLike | None = None,
    catch: ArrayLike | None = None,
    calculus: Calculus = "stratonovich",
    theta: ArrayLike | None = None,
) -> Float[Array, "..."]:
    """The probability of extinction within `horizon` generations. The rest is as in `mean_time`."""
    options = {"start": start, "mortality": mortality, "catch": catch, "theta": theta}
    return answers({"r": r, "K": K, "variance": variance, "horizon": horizon, **options}, calculus)


@constructor("extinction.probability", tables=())
def probability_table(
    r: Amounts,
    K: Amounts,
    variance: Amounts,
    horizon: Amounts,
    *,
    start: Amounts | None = None,
    mortality: Amounts | None = None,
    catch: Amounts | None = None,
    calculus: Calculus = "stratonovich",
    theta: Amounts | None = None,
) -> Cases:
    """The probability that a stochastic logistic population dies out within a horizon.

    Any value may be a list, which gives a row for each. Lists must have the same length.

    Args:
        r: The growth rate per generation.
        K: The carrying capacity, in individuals.
        variance: The environmental variance of the growth rate, per generation.
        horizon: In generations.
        start: The present size. The default is K.
        mortality: An added death rate, from a toxicant or proportional harvest. It may exceed r.
        catch: Individuals removed in each generation, whatever the population's size.
        calculus: Whether r and K are the Stratonovich or the Ito parameters.
        theta: The exponent of theta-logistic growth, r X (1 - (X / K)^theta). The default is 1.
    """
    options = {"start": start, "mortality": mortality, "catch": catch, "theta": theta}
    given = {"r": r, "K": K, "variance": variance, "horizon": horizon, **options}
    found = {"probability": np.asarray(answers(given, calculus))}
    return tabulated("Probability of extinction", given, found, calculus)
