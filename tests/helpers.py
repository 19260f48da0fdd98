"""Checks that every family's tests use."""

import jax
import numpy as np

from ecojax.inference.objective import evaluate
from ecojax.inference.preparation import prepare
from ecojax.inference.unknowns import Options, declare


def assert_lowers_for_cuda(model):
    """The objective and its gradient hold nothing that only a CPU can run."""
    unknowns = declare(model, Options())
    problem = prepare(model, unknowns, Options())
    start = np.zeros(unknowns.outer.size), unknowns.inner.free(unknowns.starts())
    leaves, tree = jax.tree.flatten((problem, *start))
    objective = jax.jit(lambda *leaves: tuple(evaluate(*tree.unflatten(leaves))))
    text = jax.export.export(objective, platforms=["cuda"])(*leaves).mlir_module()
    assert "lapack" not in text
    assert "callback" not in text
