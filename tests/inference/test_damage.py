"""Damaged caches are made again, and damaged archives are refused."""

import io
import json
import os
import platform
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import jax
import numpy as np
import pytest

import ecojax as ej
from ecojax.core import jax_cache, programs, runtime
from ecojax.inference.archive import read_archive, write_archive

FIXTURE = Path(__file__).parents[1] / "fixtures" / "fit-format-1.ecojax"

# Run twice. The first time every entry is made, and the second time each is found damaged.
CACHES = """
import sys, warnings
from pathlib import Path
import jax, jax.numpy as jnp
from ecojax.core import programs, runtime

warnings.simplefilter("error")
programs._WORTH_SECONDS, programs._CODE_SECTIONS = 0, ()  # as if the object format were unknown
runtime._options()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
folder, events = Path(sys.argv[1]), []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event.split("/")[-1]))


def stored(x):
    events.append("traced")
    return jnp.sin(x)


def cached(x):
    return jnp.cos(x)


def run(function):
    jax.clear_caches()
    events.clear()
    assert abs(runtime.compiled(function)(0.5) - expected) < 1e-12
    return "traced" in events or "cache_misses" in events


def flipped(data):
    return data[: len(data) // 2] + bytes([data[len(data) // 2] ^ 1]) + data[len(data) // 2 + 1 :]


stored.__module__ = "ecojax.example"
for function, pattern, expected in (
    (stored, "*.program", 0.479425538604203),
    (cached, "jit_cached*-cache", 0.8775825618903728),
):
    assert run(function) and not run(function)
    for damage in (flipped, lambda data: data[:-9], lambda data: b""):
        (path,) = folder.glob(pattern)
        path.write_bytes(damage(path.read_bytes()))
        assert run(function), "the damaged entry was used"
        assert not run(function), "it was not made again"
path.unlink()
next(folder.glob("jit_stored*-atime")).unlink()
assert run(cached) and not run(cached)
"""


def test_damaged_entries_of_both_caches_are_made_again(tmp_path):
    environment = os.environ | {"ECOJAX_CACHE": str(tmp_path / "cache")}
    subprocess.run([sys.executable, "-c", CACHES, tmp_path / "cache"], env=environment, check=True)


def test_a_cache_of_the_users_own_is_mended_and_keeps_its_format(tmp_path):
    from jax._src.lru_cache import LRUCache

    plain = LRUCache(str(tmp_path), max_size=-1)
    guarded, entry = (
        jax_cache._Guarded(plain, tmp_path, False, zlib.decompress),
        zlib.compress(b"a"),
    )
    plain.put("key", entry[:-1])
    assert guarded.get("key") is None
    guarded.put("key", entry)
    assert guarded.get("key") == plain.get("key") == entry


def test_an_option_that_the_compiler_drops_costs_no_other(monkeypatch):
    if jax.default_backend() != "cpu":
        pytest.skip("the options are the CPU's")
    known = runtime._compiler_options()
    monkeypatch.setattr(runtime, "_CPU_OPTIONS", {"xla_cpu_no_such_option": True} | known)
    assert known
    assert runtime._compiler_options.__wrapped__() == known


@pytest.mark.parametrize("system", ["win32", "darwin"])
def test_programs_are_keyed_by_the_processor_on_other_systems(system, monkeypatch):
    def key(processor, host):
        with monkeypatch.context() as patch:
            patch.setattr(platform, "node", lambda: host)
            patch.setattr(platform, "machine", lambda: "arm64")
            patch.setattr(subprocess, "check_output", lambda *_, **__: processor)
            patch.setenv("PROCESSOR_IDENTIFIER", processor)
            patch.setattr(sys, "platform", system)
            return programs._processor()

    assert key("one", "office") == key("one", "home") != key("another", "home")
    assert key("", "office") != key("", "home")


def test_no_flipped_bit_or_cut_gives_other_contents_or_a_stray_error(tmp_path):
    path, values = tmp_path / "file", np.arange(5.0)
    write_archive(path, "kind", 1, {"a": [1.5]}, {"0": values})
    whole, refused = path.read_bytes(), 0
    damaged = [whole[:length] for length in range(0, len(whole), 7)]
    for place in range(len(whole)):
        for bit in (1, 1 << place % 8):
            damaged.append(whole[:place] + bytes([whole[place] ^ bit]) + whole[place + 1 :])
    for data in damaged:
        path.write_bytes(data)
        try:
            with read_archive(path, {"kind": 1}) as (content, array):
                found = content, array("0").tolist()
        except ej.EcojaxError:
            refused += 1
        else:
            assert found == ({"a": [1.5]}, values.tolist())
    assert refused > len(damaged) / 2


def test_a_saved_fit_whose_data_were_changed_is_refused(tmp_path):
    """Each file is a sound zip, as another program would write it."""

    def rezipped(name, change):
        with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "new", "w") as new:
            for member in old.namelist():
                content = old.read(member)
                new.writestr(member, change(content) if member == name else content)
        return tmp_path / "new"

    def plus_one(content):
        np.save(changed := io.BytesIO(), np.load(io.BytesIO(content)) + 1)
        return changed.getvalue()

    path = tmp_path / "fit.ecojax"
    ej.save(ej.load(FIXTURE), path)
    assert ej.load(rezipped("contents.json", lambda text: json.dumps(json.loads(text), indent=1)))
    with pytest.raises(ej.EcojaxError, match="data do not match their checksum"):
        ej.load(rezipped("0.npy", plus_one))
    with pytest.raises(ej.EcojaxError, match="contents do not match their checksum"):
        ej.load(rezipped("contents.json", lambda text: text.replace(b"-75.99", b"-75.98")))


def test_a_saved_fit_whose_data_are_now_read_otherwise_is_refused(tmp_path, monkeypatch):
    fit = ej.load(FIXTURE)
    ej.save(fit, tmp_path / "fit.ecojax")
    usual = type(fit.model).with_observations

    def misread(model, observed):
        return usual(model, jax.tree.map(np.zeros_like, observed))

    monkeypatch.setattr(type(fit.model), "with_observations", misread)
    with pytest.raises(ej.EcojaxError, match="no longer give the observations"):
        ej.load(tmp_path / "fit.ecojax")
