"""Large batches of linear algebra: the right answers, and no hang with every core busy."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ecojax  # noqa: F401

BUSY = """
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np

from ecojax.core.runtime import compiled, cores


def run(operation, matrices, long):
    def step(_, state):
        # A long operation moves the run onto XLA's own threads.
        matrices, long = state[0], jnp.sin(state[1])
        return matrices + 1e-12 * operation(matrices + long[1]).sum(), long

    return jax.lax.fori_loop(0, 30, step, (matrices, long))[0]


run = compiled(run, 0)
arguments = np.tile(np.eye(12) + 1, (max(512, 128 * cores()), 1, 1)), np.ones(400_000)
linalg = jnp.linalg
for operation in (
    linalg.cholesky,
    linalg.inv,
    linalg.eigvalsh,
    linalg.svdvals,
    lambda a: linalg.qr(a)[0],
    lambda a: linalg.eigvals(a).real,
):
    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(lambda _: np.asarray(run(operation, *arguments)), range(cores())))
"""


def test_a_stream_of_batches_on_every_core_finishes():
    subprocess.run([sys.executable, "-c", BUSY], check=True, timeout=300)


@pytest.mark.parametrize(("batch", "size"), [((7, 71), 8), ((3,), 70)])
def test_large_batches_give_numpys_answers(batch, size):
    generator = np.random.default_rng(0)
    tall = generator.normal(size=(*batch, 2 * size, size))
    matrices, targets = tall.mT @ tall, generator.normal(size=(*batch, size, 3))

    def answers(linalg):
        q, r = linalg.qr(tall)
        return (
            linalg.cholesky(matrices),
            linalg.solve(matrices, targets),
            linalg.eigvalsh(matrices),
            linalg.svdvals(tall),
            linalg.eigvals(matrices).real.max(-1),
            q @ r,
        )

    for ours, theirs in zip(
        jax.jit(answers, static_argnums=0)(jnp.linalg), answers(np.linalg), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-10)
