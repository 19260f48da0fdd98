"""The mean time to extinction: an array for any JAX transformation, and the command's table."""

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ecojax.extinction.shared.cases import Calculus, Cases, answers, tabulated
from ecojax.extinction.shared.checks import Amounts
from ecojax.inference import constructor


def mean_time(
    r: ArrayLike,
    K: ArrayLike,
    variance: ArrayLike,
    *,
    log: bool = False,
    start: ArrayLike | None = None,
    mortality: ArrayLike | None = None,
    catch: ArrayLike | None = None,
    calculus: Calculus = "stratonovich",
    theta: ArrayLike | None = None,
) -> Float[Array, "..."]:
    """The mean time to extinction of a stochastic logistic population, in generations.

    Arguments broadcast. Values out of range raise an error, or give NaN if they are traced.

    Args:
        r: The growth rate per generation.
        K: The carrying capacity, in individuals.
        variance: The environmental variance of the growth rate, per generation.
        log: Return the natural log, which stays finite where the time itself passes 1e308.
        start: The present size. The default is K.
        mortality: An added death rate, from a toxicant or proportional harvest. It may exceed r.
        catch: Individuals removed in each generation, whatever the population's size.
        calculus: Whether r and K are the Stratonovich or the Ito parameters.
        theta: The exponent of theta-logistic growth, r X (1 - (X / K)^theta). The default is 1.
    """
    options = {"start": start, "mortality": mortality, "catch": catch, "theta": theta}
    return answers({"r": r, "K": K, "variance": variance, **options}, calculus, bool(log))


@constructor("extinction.mean_time", tables=())
def time_table(
    r: Amounts,
    K: Amounts,
    variance: Amounts,
    *,
    start: Amounts | None = None,
    mortality: Amounts | None = None,
    catch: Amounts | None = None,
    calculus: Calculus = "stratonovich",
    theta: Amounts | None = None,
) -> Cases:
    """The mean time to extinction of a stochastic logistic population, in generations.

    Any value may be a list, which gives a row for each. Lists must have the same length.

    Args:
        r: The growth rate per generation.
        K: The carrying capacity, in individuals.
        variance: The environmental variance of the growth rate, per generation.
        start: The present size. The default is K.
        mortality: An added death rate, from a toxicant or proportional harvest. It may exceed r.
        catch: Individuals removed in each generation, whatever the population's size.
        calculus: Whether r and K are the Stratonovich or the Ito parameters.
        theta: The exponent of theta-logistic growth, r X (1 - (X / K)^theta). The default is 1.
    """
    options = {"start": start, "mortality": mortality, "catch": catch, "theta": theta}
    given = {"r": r, "K": K, "variance": variance, **options}
    logs = np.asarray(answers(given, calculus, log=True))
    with np.errstate(over="ignore"):
        found = {"mean_time": np.exp(logs), "log_mean_time": logs}
    return tabulated("Mean time to extinction, in generations", given, found, calculus)
