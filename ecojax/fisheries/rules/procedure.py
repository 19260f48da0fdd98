"""What a rule knows, and how it is called."""

from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Int, PyTree

from ecojax.core import Params, Scalar
from ecojax.fisheries.operating_model.cases import Case, Record
from ecojax.fisheries.operating_model.populations import Points, Population


class Observed(eqx.Module):
    """What a rule knows at the start of a year.

    Attributes:
        year: How many years have passed since the rule began.
        advice: The last catch that was advised, or at first the last that was taken.
        index_sd: The sd of the log index.
        points: The believed `B0`, `MSY`, `Bmsy` and `Fmsy`, which stay as they were at the start.
    """

    year: Int[Array, ""]
    advice: Scalar
    index_sd: Scalar
    points: Points
    catch_record: Record  # in calendar order, with zeros to come
    index_record: Record
    position: Int[Array, ""]  # this year's, in the records
    _error: Scalar
    _population: Population

    @property
    def index(self) -> Record:
        """The index by year, ending with this year's. It is NaN where there is none."""
        return _ending(self.index_record, self.position + 1)

    @property
    def catch(self) -> Record:
        """The catch by year, ending with last year's. It is NaN before the first."""
        return _ending(self.catch_record, self.position)

    @property
    def baseline(self) -> Scalar:
        """The mean of the index up to the year in which the rule began."""
        early = jnp.arange(len(self.index_record)) <= self.position - self.year
        return jnp.nanmean(jnp.where(early, self.index_record, jnp.nan))

    @property
    def biomass(self) -> Scalar:
        """This year's estimate of B, which is spawning biomass if the stock has ages."""
        return self._error * self._population.levels()["B"]

    @property
    def exploitable(self) -> Scalar:
        """This year's estimate of the biomass that the fishery meets."""
        return self._error * self._population.exploitable()

    def catch_at(self, F: Any) -> Scalar:
        """The catch that this F would take if the estimate were right."""
        return self._error * self._population.catch_at(F)


class Procedure(eqx.Module):
    """How a rule turns what it sees into a catch. NaN or a negative catch is a failure."""

    function: Callable[..., ArrayLike] = eqx.field(static=True)
    options: tuple[tuple[str, object], ...] = eqx.field(static=True, default=())
    rounding: ClassVar[float] = 1e-6  # the share by which another machine's paths may differ

    def for_records(self, length: int) -> "Procedure":
        """This procedure, made ready on the host for records of so many years."""
        return self

    def first_memory(self, case: Case) -> PyTree:
        return ()

    def advise(self, seen: Observed, memory: PyTree, parameters: Params) -> tuple[object, PyTree]:
        return self.function(seen, **parameters, **dict(self.options)), memory


def _ending(record: Record, count: Int[Array, ""]) -> Record:
    padded = jnp.append(jnp.full_like(record, jnp.nan), record)
    return jax.lax.dynamic_slice_in_dim(padded, count, len(record))
