"""The devices that work is spread over."""

from collections.abc import Sequence
from typing import TypeAlias

import jax
import numpy as np
from jax.sharding import Mesh

from ecojax.core.arguments import whole_number
from ecojax.core.errors import EcojaxError

Devices: TypeAlias = int | Sequence[jax.Device] | None

AXIS = "devices"


def mesh_of(devices: Devices) -> Mesh | None:
    """A row of these devices, or of the first so many. None means JAX's default device."""
    if devices is None:
        return None
    present = jax.local_devices()
    if (
        isinstance(devices, Sequence)
        and devices
        and all(isinstance(d, jax.Device) for d in devices)
    ):
        return Mesh(np.array(list(dict.fromkeys(devices))), (AXIS,))
    count = whole_number(devices, "devices")
    if count > len(present):
        raise EcojaxError(
            f"devices is {count}, but JAX sees {len(present)} ({jax.default_backend()}). Ask for "
            "fewer. To split a CPU, set JAX_NUM_CPU_DEVICES before Python starts."
        )
    return None if count == 1 else Mesh(np.array(present[:count]), (AXIS,))
