"""Evaluations that are stored, run on Dask workers on loopback, or spread over devices."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import ecojax as ej
from ecojax.fisheries import evaluate_strategies, operating_model, rules
from ecojax.inference.archive import write_archive
from ecojax.inference.codec import Writer
from ecojax.inference.saved import VERSIONS
from ecojax.studies.replicates import Shelf
from ecojax.studies.replicates.cluster import local_cluster
from tests.cli import support

ROOT = Path(__file__).parents[2]
FIXTURE = ROOT / "tests" / "fixtures" / "evaluation-format-1"
STOCK = {"r": [0.3, 0.4, 0.5], "K": 1000, "depletion": 0.5}
RULES = {"low": "constant_catch(60)", "high": "constant_catch(120)"}


def world(**changes):
    return operating_model(STOCK, **{"process_sd": 0.1} | changes)


def run(path=None, replicates=200, model=None, rules=RULES, **options):
    options = {"years": 5, "replicates": replicates, "path": path} | options
    return evaluate_strategies(model or world(), rules, **options)


def assert_same(result, other, rtol=0):
    assert list(result.paths) == list(other.paths)
    for key, paths in result.paths.items():
        assert list(paths) == list(other.paths[key])
        for name, values in paths.items():
            np.testing.assert_allclose(values, other.paths[key][name], rtol, strict=True)


def chunks(path):
    return {file: file.stat().st_ino for file in sorted(path.glob("*/0*.ecojax"))}


def stored(path):
    spans = [file.stem.split("-") for file in chunks(path)]
    return sum(int(last) - int(first) + 1 for first, last in spans)


@pytest.fixture(scope="module")
def plain():
    return run()


def test_a_stopped_run_resumes(tmp_path, monkeypatch, plain):
    write = Shelf.write

    def write_or_stop(shelf, rows, chunk):
        if len(chunks(tmp_path)) == 2:
            raise KeyboardInterrupt
        write(shelf, rows, chunk)

    with monkeypatch.context() as patch:
        patch.setattr(Shelf, "write", write_or_stop)
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path, cores=1)
    kept = chunks(tmp_path)
    assert 0 < stored(tmp_path) < 200
    assert_same(run(tmp_path, cores=2), plain)
    assert kept.items() <= chunks(tmp_path).items()
    assert stored(tmp_path) == 400


def test_replicates_and_rules_are_added_and_nothing_is_computed_twice(tmp_path, plain):
    run(tmp_path, 45, rules={"high": RULES["high"]})
    assert_same(run(tmp_path, limit=0.3), plain)
    assert stored(tmp_path) == 400
    before = chunks(tmp_path)
    assert_same(run(tmp_path, 7), run(None, 7))
    assert chunks(tmp_path) == before


def test_stocks_that_depend_on_their_number_are_run_again(tmp_path):
    def model(seed_shift):
        def draws(count, seed):
            return source.draws(count, seed + count + seed_shift)

        source = world().source
        return replace(world(), source=replace(source, draws=draws))

    for count in (40, 70, 40):
        assert_same(run(tmp_path, count, model(0)), run(None, count, model(0)))
    with pytest.raises(ej.EcojaxError, match="another stock"):
        run(tmp_path, 70, model(1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: {"seed": 4}, "seed 0, not 4"),
        (lambda: {"years": 6, "lag": 1}, "years 5, not 6; lag 0, not 1"),
        (lambda: {"interval": 2}, "interval 1, not 2"),
        (lambda: {"rules": {"low": "constant_catch(61)"}}, r"'low' on 'base' is the rule .*=60\)"),
        (lambda: {"rules": {"low": "constant_catch(60.00004)"}}, "other values in the rule"),
        (lambda: {"model": world(scale={"r": 1.001})}, "another stock"),
        # A constant catch does not read the index, so the stock's paths would not show this.
        (lambda: {"model": world(estimate_bias=2)}, "other errors"),
    ],
)
def test_the_store_of_another_evaluation_is_refused(tmp_path, change, message):
    run(tmp_path, 20)
    before = chunks(tmp_path)
    with pytest.raises(ej.EcojaxError, match=f"{message}.*give a new path"):
        run(tmp_path, 40, **change())
    assert chunks(tmp_path) == before


def test_an_edit_to_a_rare_event_in_a_rule_is_refused_and_a_harmless_one_is_not(tmp_path):
    def own(seen):
        return jnp.where(seen.biomass > highest, 0, 60.0)

    highest = 1e9
    first = run(tmp_path, rules=own)
    (index,) = (paths["index"] for paths in first.paths.values())
    assert index.max() > index[:32].max()
    highest = index.max() - 1e-3
    run(tmp_path, 20, rules=own)  # which cannot vouch for the others
    with pytest.raises(ej.EcojaxError, match=f"for replicate {index.max(1).argmax()}, so your"):
        run(tmp_path, rules=own)
    highest = 2e9
    assert_same(run(tmp_path, rules=own), first)


def test_a_damaged_chunk_and_a_foreign_folder_are_named(tmp_path, plain):
    run(folder := tmp_path / "trials")
    chunk = list(chunks(folder))[1]
    for content in (chunk.read_bytes()[:100], (FIXTURE / "evaluation.ecojax").read_bytes()):
        chunk.write_bytes(content)
        with pytest.raises(ej.EcojaxError, match=f"{chunk.name}.*Delete it"):
            run(folder)
    chunk.unlink()
    assert_same(run(folder), plain)
    with pytest.raises(ej.EcojaxError, match="holds other files, and no evaluation"):
        run(tmp_path)
    with pytest.raises(ej.EcojaxError, match="name of a folder"):
        run(3)


def test_a_chunk_can_name_nothing_to_call(tmp_path):
    run(tmp_path, 20)
    arrays = {"0": np.zeros(20)}
    content = {"mapping": [["B", {"call": ["fisheries.project", {"mapping": []}, None]}]]}
    write_archive(next(iter(chunks(tmp_path))), "ecojax evaluation store", 1, content, arrays)
    with pytest.raises(ej.EcojaxError, match="only numbers and text"):
        run(tmp_path, 20)


def test_format_1_opens_and_resumes(tmp_path):
    shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True)
    assert_same(run(tmp_path, 9), run(None, 9), 1e-9)
    assert stored(tmp_path) == 18


def test_a_saved_file_or_a_spec_names_no_scheduler_and_a_saved_file_no_folder(tmp_path):
    call = {"models": STOCK, "rules": RULES, "years": 5, "replicates": 2}
    for where in ({"path": str(tmp_path / "made")}, {"client": 0}):
        content = {
            "call": Writer(None).encode(["fisheries.evaluate_strategies", call | where, None])
        }
        write_archive(tmp_path / "a.ecojax", next(iter(VERSIONS)), 1, {"fit": content}, {})
        with pytest.raises(ej.EcojaxError, match="names a folder, a cluster"):
            ej.load(tmp_path / "a.ecojax")
    assert not (tmp_path / "made").exists()
    assert "path" not in run(tmp_path / "own", 2).recipe.arguments
    (spec := tmp_path / "spec.toml").write_text(
        'command = "fit fisheries.evaluate_strategies"\nrules = "constant_catch(60)"\n'
        'stock = {r = 0.4, K = 1000}\nclient = "tcp://127.0.0.1:not-a-port"'
    )
    assert "on the command line" in support.run("run", spec).stderr


def test_the_command_takes_a_path(tmp_path):
    words = [
        "fit",
        "fisheries.evaluate_strategies",
        "r=0.4,K=1000",
        "constant_catch(60)",
        "--years",
        "5",
    ]
    done = support.run(*words, "--replicates", 40, "--path", tmp_path, "--devices", 1)
    assert done.exit_code == 0, done.stderr
    assert stored(tmp_path) == 40


def test_workers_give_the_results_of_threads(tmp_path, plain):
    distributed = pytest.importorskip("distributed")
    own = rules.custom(lambda seen, share: share * seen.biomass, share=0.1)
    with (
        local_cluster(2) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert_same(run(client=cluster.scheduler_address), plain)
        assert_same(run(tmp_path, rules=own, client=client), run(rules=own))
        assert any(client.run(lambda: "ecojax.studies.replicates.rows" in sys.modules).values())
    assert stored(tmp_path) == 200


_SPREAD = """
import sys, pytest, ecojax as ej
from tests.fisheries.test_strategy_runs import assert_same, run
assert_same(run(devices=3), one := run(), 1e-12)
run(sys.argv[1], 110, devices=3)
assert_same(run(sys.argv[1]), one, 1e-12)
with pytest.raises(ej.EcojaxError, match="devices or client, not both"):
    run(devices=3, client="local")
"""


def test_three_devices_give_the_results_of_one(tmp_path):
    # The number of devices is set when JAX starts, so this needs its own process.
    done = subprocess.run(
        [sys.executable, "-c", _SPREAD, tmp_path],
        cwd=ROOT,
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
