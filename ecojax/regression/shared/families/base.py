"""What every response distribution provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal, TypeAlias

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Parameter, Params

Rows: TypeAlias = Float[Array, " rows"]
Summary: TypeAlias = dict[str, Array]
Support: TypeAlias = Literal["real", "positive", "nonnegative", "count"]


@dataclass(frozen=True)
class Family(ABC):
    """The distribution of each row's response. `linear` is the link of its mean."""

    linear: Rows
    params: Params
    link: str
    trials: Rows | None = None

    support: ClassVar[Support]
    links: ClassVar[tuple[str, ...]] = ("log",)  # the first is the default
    spread: ClassVar[str | None] = None  # the parameter that a formula may vary by row
    harmless: ClassVar[float] = 0.0  # stands for a response that is masked, or an extra zero

    @staticmethod
    def parameters(mean: float, variance: float) -> dict[str, Parameter]:
        """The parameters besides the mean, with starts from the moments of the responses."""
        return {}

    @staticmethod
    def summarise(y: Rows, trials: Rows | None, room: int) -> Summary:
        """What `log_density` needs of the responses, so that it is computed once."""
        return {"y": y}

    @abstractmethod
    def log_density(self, summary: Summary) -> Rows: ...

    @abstractmethod
    def draw(self, key: PRNGKeyArray) -> Rows: ...

    @property
    @abstractmethod
    def variance(self) -> Rows: ...

    @property
    def mean(self) -> Rows:
        return jnp.exp(self.linear)

    @property
    def log_zero(self) -> Rows:
        """The log of the chance of a zero."""
        return jnp.full_like(self.linear, -jnp.inf)

    def draw_positive(self, key: PRNGKeyArray) -> Rows:
        """A draw given that it is not zero."""
        return self.draw(key)
