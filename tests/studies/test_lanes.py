"""Wide batches: their width, their answers, their idle passes, and running out of memory."""

import pickle
from collections import Counter
from functools import partial
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm

import ecojax as ej
from ecojax.core import memory
from ecojax.core.memory import lanes_for, program_bytes, traced_bytes
from ecojax.inference import descent
from ecojax.inference.solver import solve
from ecojax.studies import chunks, kernel, refills
from ecojax.studies.correction import refits
from ecojax.studies.replicates import Driver, each_row, rows
from ecojax.studies.replicates.job import Dealer
from tests.models import grouped_data, groups, line

LANES, REPLICATES = 8, 256
GIB = 2**30
EXHAUSTED = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 9 bytes.")


def _ledge_density(params, data):
    """It has no value unless the mean is above the first observation, less a half."""
    mean = params["mean"]
    return norm.logpdf(data["y"], mean).sum() + jnp.log(mean - data["y"][0] + 0.5)


def _ledge_simulator(params, data, key):
    return {"y": params["mean"] + jax.random.normal(key, (5,))}


def ledge():
    """Three in ten replicates cannot start at the truth, and some not at the default start."""
    model = ej.custom(_ledge_density, {"mean": 1.0}, {"y": np.zeros(5)}, simulate=_ledge_simulator)
    return model, {"mean": 0.0}


def faint_groups():
    """The variance between groups often vanishes, which takes more rounds and more starts."""
    return groups(grouped_data(1.0)), {"mean": 2, "within": 0.7, "between": 0.3}


def run(case, replicates=REPLICATES, **options):
    return ej.study(*case(), replicates=replicates, seed=0, cores=1, **options).table


def watched_run(case, fault=lambda task, calls: None, **options):
    """The table, and the arguments and outcome of each call of the kernel that succeeded."""
    calls = []

    def watched(*arguments):
        fault(arguments[0], calls)
        calls.append((arguments, kernel.run_chunk(*arguments)))
        return calls[-1][1]

    watched.bound = kernel.run_chunk.bound
    with patch.multiple(chunks, run_chunk=watched, run_short_chunk=watched):
        return run(case, **options), calls


def accelerator(module, size):
    return patch.multiple(module, is_accelerated=lambda: True, device_bytes=lambda: size)


@pytest.fixture(scope="module")
def wide_groups():
    return watched_run(faint_groups, lanes=LANES)


@pytest.fixture(scope="module")
def wide_ledge():
    return watched_run(ledge, lanes=LANES)


@pytest.mark.parametrize(
    ("lane_bytes", "replicates", "lanes"),
    [
        (700_000, None, 8192),
        (64 * 2**20, None, 64),
        (20 * GIB, None, 1),
        (0, None, 16_384),
        (700_000, 1000, 512),
        (700_000, 1, 1),
    ],
)
def test_lanes_follow_memory_and_replicates(lane_bytes, replicates, lanes):
    assert lanes_for(lane_bytes, 60 * GIB, replicates) == lanes


def test_a_trace_counts_the_arrays_that_live_at_once():
    def inner(x):
        square = jnp.outer(x, x)
        return (square @ jnp.sin(square)).sum(0)

    def twice(x):
        return jax.lax.fori_loop(0, 9, lambda _, x: inner(x), inner(x))

    assert traced_bytes(twice, np.ones(100)) == pytest.approx(3 * 8 * 100**2, rel=0.02)


def test_the_estimate_of_a_lane_is_near_what_xla_allots(wide_groups):
    arguments = wide_groups[1][0][0]
    allotted = kernel.run_chunk.bound(*arguments).executable.memory_analysis().temp_size_in_bytes
    assert 1 / 4 < kernel.lane_bytes(*arguments[:2]) * LANES / allotted < 4


def test_there_are_never_more_lanes_than_replicates(wide_ledge):
    made = partial(chunks.Batches, *wide_ledge[1][0][0][:2])
    assert made(replicates=5, lanes=64).lanes == 5
    assert made(replicates=5000).lanes == 1
    with accelerator(chunks, 60 * GIB):
        assert [made(count).lanes for count in (1, 100, 10**6)] == [1, 64, 16_384]


def test_random_effects_give_the_table_of_one_lane(wide_groups):
    table, calls = wide_groups
    assert (table["status"] == "boundary").sum() > 10
    assert sum((~orders.check[:count]).sum() for (*_, orders, count), _ in calls) > 50
    alone = run(faint_groups)
    assert table["status"].equals(alone["status"])
    np.testing.assert_allclose(table["loglik"], alone["loglik"], rtol=0, atol=1e-7)
    sound = table["status"] == "converged"
    pd.testing.assert_frame_equal(table[sound], alone[sound], rtol=1e-5)


def test_retries_give_the_table_of_one_lane_and_are_gathered(wide_ledge):
    table, calls = wide_ledge
    pd.testing.assert_frame_equal(table, run(ledge), rtol=1e-9)
    attempts = [set(orders.attempt) for (*_, orders, _), _ in calls[1:]]
    assert attempts == [{0}, {1}, {2}, {3}]
    # The peak solves 5 (mean - average) = 1 / (mean - ledge).
    source = calls[0][0][0].source
    y = jax.vmap(lambda k: source.draw(k)[0].data["y"])(np.arange(REPLICATES, dtype=np.uint32))
    edge, average = np.asarray(y[:, 0] - 0.5), np.asarray(y.mean(1))
    peak = (average + edge + np.sqrt((average - edge) ** 2 + 0.8)) / 2
    fitted = (table["status"] == "converged").to_numpy()
    np.testing.assert_allclose(table["mean"][fitted], peak[fitted], atol=1e-6)
    assert fitted[edge < 1].all()
    assert 0 < fitted[edge > 1].sum() < (edge > 1).sum()


def test_an_alternative_estimator_gives_the_table_of_one_lane():
    rival = ej.custom(
        lambda params, data: norm.logpdf(data["y"], params["mean"], params["sd"]).sum(),
        {"mean": 0.0, "sd": ej.Parameter(1.0, "positive")},
        {"y": np.zeros(5)},
    )
    one, wide = (run(ledge, estimators={"rival": rival}, lanes=lanes) for lanes in (1, LANES))
    pd.testing.assert_frame_equal(wide, one, rtol=1e-8)


def test_under_a_fifth_of_the_passes_are_idle(wide_groups):
    passes = [outcome.passes for _, outcome in wide_groups[1][1:]]
    useful, idle = np.sum(passes, axis=(0, 2))
    assert idle < 0.2 * (useful + idle)
    # Under vmap alone, the first fits would be over the limit.
    first = np.reshape(passes[0].useful, (-1, LANES))
    assert first.mean() < 0.8 * first.max(1).mean()


def test_the_passes_counted_are_those_made_and_those_of_a_fit_alone(wide_ledge):
    task, starts, orders, _ = wide_ledge[1][1][0]
    made, count, step = Counter(), 20, descent.advance

    def counting(name, *arguments):
        jax.debug.callback(lambda _: made.update([name]), arguments[-1].length)
        return step(*arguments)

    with patch.object(refills, "advance", partial(counting, "wide")):
        passes = jax.jit(partial(kernel.run_chunk.function))(task, starts, orders, count).passes
    assert passes.useful.sum() + passes.idle.sum() == pytest.approx(made["wide"])

    alone = jax.jit(lambda order: solve(*kernel._drawn(task, starts, order)[:2]).status)
    with patch.object(descent, "advance", partial(counting, "alone")):
        for row in range(count):
            made["alone"] = 0
            alone(jax.tree.map(lambda leaf, row=row: leaf[row], orders)).block_until_ready()
            jax.effects_barrier()
            assert made["alone"] == passes.useful[row]
    assert len(set(passes.useful[:count].tolist())) > 2


def test_a_design_is_not_copied_to_each_lane():
    model = line().bare()
    key = jax.random.key(0)

    def draw(row):
        return model.simulate({"mean": jnp.ones(3), "sd": 1.0}, jax.random.fold_in(key, row))

    leaves = jax.tree.leaves(draw(0))
    assert [leaves[place].shape for place in refills._varying(draw, 2)] == [model.y.shape]


def test_a_wide_job_can_be_sent_to_a_worker(wide_ledge):
    task, starts, *_ = wide_ledge[1][0][0]
    runner = chunks.Runner(task, *starts, np.zeros(1, bool), lanes=LANES)
    found = pickle.loads(pickle.dumps(runner)).chunk(range(REPLICATES))
    np.testing.assert_array_equal(found.loglik, wide_ledge[0]["loglik"])

    dealer = Dealer(runner, [range(600)])
    assert [len(dealer.deal(1, 1)) for _ in range(3)] == [256, 344, 0]
    dealer = Dealer(runner, [range(200)])
    assert [len(dealer.deal(1, 2)) for _ in range(3)] == [96, 104, 0]


@pytest.mark.parametrize("calls_before", [0, 2])
def test_running_out_of_memory_narrows_the_batch_and_loses_nothing(wide_ledge, calls_before):
    """At the first call, which compiles, and among the retries."""

    def fault(task, calls):
        if task.lanes > 1 and len(calls) >= calls_before:
            raise EXHAUSTED

    with pytest.warns(UserWarning, match="Memory ran out") as warned:
        table, calls = watched_run(ledge, fault, lanes=LANES)
    assert [str(warning.message)[-2] for warning in warned] == ["4", "2", "1"]
    widths = [task.lanes for (task, *_), _ in calls]
    assert widths[: calls_before + 1] == [LANES] * calls_before + [1]
    pd.testing.assert_frame_equal(table, wide_ledge[0], rtol=1e-9)


@pytest.mark.parametrize(
    ("error", "raised", "message"),
    [
        (EXHAUSTED, ej.EcojaxError, "One replicate needs more memory.*JAX_PLATFORMS=cpu"),
        (RuntimeError("INTERNAL: something else"), RuntimeError, "something else"),
    ],
)
def test_what_fewer_lanes_cannot_mend_is_raised(error, raised, message):
    with patch.object(chunks, "run_chunk", side_effect=error), pytest.raises(raised, match=message):
        run(ledge, lanes=1)


def test_a_program_far_larger_than_its_estimate_is_never_run(wide_ledge):
    size = program_bytes(kernel.run_chunk.bound(*wide_ledge[1][0][0]))
    with accelerator(chunks, size), patch.object(chunks, "lane_bytes", lambda *_: size // 64):
        table, calls = watched_run(ledge)
    assert lanes_for(size // 64, size) == LANES
    assert {task.lanes for (task, *_), _ in calls} == {1}
    pd.testing.assert_frame_equal(table, wide_ledge[0], rtol=1e-9)


def _spread(scale, row):
    return (scale * jnp.outer(row, row)).sum()


def test_blocks_of_rows_follow_the_rule_and_narrow():
    given, block, widths = np.arange(3000.0).reshape(100, 30), rows._block, []

    def cramped(*arguments):
        widths.append(len(arguments[-1]))
        if widths[-1] > 16 and len(widths) > 1:
            raise EXHAUSTED
        return block(*arguments)

    room = 40 * memory._SHARE * 2 * 8 * 30**2
    with (
        accelerator(rows, room),
        patch.object(rows, "_block", cramped),
        pytest.warns(UserWarning, match="with 32 lanes"),
    ):
        found = each_row(_spread, 2.0, given)
    assert widths == [32, 32, *[16] * 5]
    np.testing.assert_allclose(found, 2 * given.sum(1) ** 2)


@pytest.mark.slow
def test_the_refits_of_a_correction_are_those_of_one_lane():
    model, truth = ledge()
    fit = ej.fit(ej.simulate(model, truth, seed=0), start={"mean": 3.0})
    made = partial(refits.refitter, fit, 100, 0, Driver())
    with accelerator(chunks, 60 * GIB):
        wide = made()
        found = wide.run(fit.coef.to_numpy() - 1)
    assert wide._batches.lanes == 64
    assert 50 < np.isfinite(found.value).sum() < 100
    np.testing.assert_allclose(found, made().run(fit.coef.to_numpy() - 1), rtol=1e-9)


@pytest.mark.slow
def test_a_shortcut_follows_the_rule_and_narrows():
    plan = ej.extinction.diffusion(pd.DataFrame({"year": range(1990, 2020)}), planned=True)
    fit = ej.fit(ej.simulate(plan, {"r": 0.6, "K": 400.0, "variance": 0.08}, seed=3))
    made, quick, widths = partial(refits.refitter, fit, 100, 0, Driver()), refits._quick, []

    def cramped(shortcut, source, numbers, testing):
        widths.append(numbers.shape[1])
        if widths[-1] > 32:
            raise EXHAUSTED
        return quick(shortcut, source, numbers, testing)

    with (
        accelerator(refits, 60 * GIB),
        patch.object(refits, "_quick", cramped),
        pytest.warns(UserWarning, match="with 64 lanes"),
    ):
        found = made().run(fit.coef.to_numpy()).value
    assert widths == [64, 32]
    assert np.isfinite(found[:, 1]).all()  # K; the others may run away
    np.testing.assert_allclose(found, made().run(fit.coef.to_numpy()).value, rtol=1e-8)


def test_a_study_has_no_more_lanes_than_replicates(tmp_path):
    _, calls = watched_run(ledge, replicates=LANES, lanes=64, path=tmp_path)
    assert {task.lanes for (task, *_), _ in calls} == {LANES}
