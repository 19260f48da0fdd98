"""The arguments of `catch_at_age`. Each field has batch axes first, and then those shown."""

from typing import NamedTuple

from ecojax.likelihoods.calls import Numbers


class AgeData(NamedTuple):
    """What was observed, with NaN where it is missing. Leave out the sources that a stock lacks.

    Attributes:
        catch: (years, ages). Numbers caught, with lognormal errors.
        indices: (years, indices). Abundance indices, with lognormal errors.
        total_catch: (years). The weight caught, with lognormal errors.
        aged: (years, ages). A multinomial sample of the catch, scaled to its effective size.
    """

    catch: Numbers | None = None
    indices: Numbers | None = None
    total_catch: Numbers | None = None
    aged: Numbers | None = None


class AgeStates(NamedTuple):
    """The logs of the numbers that are random, at the start of each year.

    Attributes:
        log_recruits: (years). At the first age.
        log_initial: (ages - 1). At the older ages in the first year.
        log_survivors: (years - 1, ages - 1). At those ages later, if survival has error.
    """

    log_recruits: Numbers
    log_initial: Numbers
    log_survivors: Numbers | None = None


class AgeStock(NamedTuple):
    """A stock's biology and recruitment. Fields by year and age broadcast.

    Attributes:
        natural_mortality: (years, ages). M, per year.
        weight: (years, ages). Of a fish in the stock.
        maturity: (years, ages). The share that is mature.
        R0: (). The median recruits of the unfished stock.
        steepness: (). The share of them at a fifth of its spawners. None for a constant curve.
        recruitment_sd: (). Of the innovations in log recruits.
        recruitment_rho: (). The autocorrelation of their deviations from the curve.
        initial_recruits: (). The stock starts around the equilibrium of these recruits under the
            first year's F and M. By default it starts unfished, from `R0`.
        survival_sd: (). Of `log_survivors`, if there are any.
        catch_weight: (years, ages). Of a fish in the catch. By default it is `weight`.
        F_before_spawning: (years, ages). The share of F that comes before spawning.
        M_before_spawning: (years, ages). The same of M.
    """

    natural_mortality: Numbers
    weight: Numbers
    maturity: Numbers
    R0: Numbers
    steepness: Numbers | None
    recruitment_sd: Numbers
    recruitment_rho: Numbers = 0.0
    initial_recruits: Numbers | None = None
    survival_sd: Numbers | None = None
    catch_weight: Numbers | None = None
    F_before_spawning: Numbers = 0.0
    M_before_spawning: Numbers = 0.0


class AgeSampling(NamedTuple):
    """How the sources in `AgeData` are observed. Each sd is that of a log, and all broadcast.

    Attributes:
        catch_sd: (years, ages).
        q: (years, indices, ages). What one fish adds to the median of each index: zero at the ages
            that it does not cover, and a multiple of weight for an index of biomass.
        index_sd: (years, indices).
        timing: (indices). The share of the year gone by when each index is taken.
        total_catch_sd: (years).
        sample_size: (years). How many fish a simulation ages. The density reads it from `aged`.
    """

    catch_sd: Numbers | None = None
    q: Numbers | None = None
    index_sd: Numbers | None = None
    timing: Numbers = 0.0
    total_catch_sd: Numbers | None = None
    sample_size: Numbers | None = None
