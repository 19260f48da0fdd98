"""Spreads a model's sites over devices. Only sums over sites pass between them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ecojax.core.devices import AXIS

if TYPE_CHECKING:
    from ecojax.occupancy.shared.model import SiteModel

Sites = TypeVar("Sites", bound="SiteModel")


def spread_over(model: Sites, mesh: Mesh) -> Sites:
    """Copies of the last site, masked, make the shares equal."""
    count = model.y.shape[-1]
    sites = np.arange(-(-count // mesh.size) * mesh.size)

    def padding(array: Any) -> Any:
        return np.asarray(array)[..., np.minimum(sites, count - 1)]

    padded = model._select(padding)
    padded = padded.replace(known=padded.known & (sites < count), mesh=mesh)
    return jax.tree.map(
        lambda leaf, spec: jax.device_put(leaf, NamedSharding(mesh, spec)), padded, _specs(padded)
    )


def total_over_devices(model: Sites, function: Callable[[Sites], Any]) -> Any:
    def own(part: Sites) -> Any:
        return jax.tree.map(lambda leaf: leaf[None], part.total(function))

    whole, split = model.replace(mesh=None), PartitionSpec(AXIS)
    specs = (_specs(whole),)
    spread = jax.shard_map(own, mesh=model.mesh, in_specs=specs, out_specs=split, check_vma=False)
    return jax.tree.map(lambda leaf: leaf.sum(0), spread(whole))


def _specs(model: "SiteModel") -> Any:
    def last_axis(array: Any) -> Any:
        return PartitionSpec(*[None] * (array.ndim - 1), AXIS)

    return jax.tree.map(
        lambda leaf: leaf if isinstance(leaf, PartitionSpec) else PartitionSpec(),
        model._select(last_axis),
    )
