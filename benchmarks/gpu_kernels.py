"""Every model's study kernel, compiled for an H100: its memory, launches and host round trips.

python benchmarks/gpu_kernels.py [--lanes N] [CASE ...]

It needs Linux and the extra `cuda`, but no GPU. Nothing is run on one: these are counts, not times.
A launch is a fused kernel, a copy or a library call. A round trip is a copy to or from the host,
or the condition of a loop or branch that the host must read. A kernel with a callback fails.

"A pass" is one trip of the optimiser's loop, and "in all" is the whole program. A loop counts for
all its trips if XLA knows them. Otherwise it counts once, and the figure has a "+". A branch counts
for its longer side.

Lanes are those that 100,000 replicates get with 60 GiB. Memory leaves out the results and the
libraries' workspace. Launches depend on what XLA fuses, so a small web need not make fewer.
"""

import argparse
import importlib.metadata
import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

os.environ["JAX_PLATFORMS"] = "cpu"  # a real GPU is left alone, and none is looked for
os.environ["ECOJAX_CACHE"] = "off"  # a program made with no device cannot be loaded again

import jax
import numpy as np
import occupancy_design
import pandas as pd
import trust_cases
from common import HERE
from gpu_programs import Program
from jax.experimental.topologies import get_topology_desc

import ecojax as ej
from ecojax.core import memory
from ecojax.core.runtime import compiled
from ecojax.fisheries.evaluate_strategies.loop import closed_loop
from ecojax.inference import descent
from ecojax.likelihoods.webs.dynamics import integrate
from ecojax.studies import kernel
from ecojax.studies.replicates import rows

GIB = 2**30
# The SXM card, from NVIDIA's data sheet and its table for compute capability 9.0.
H100 = {
    "cuda_compute_capability": "{ major: 9 minor: 0 }",
    "device_memory_size": 80 * GIB,
    "memory_bandwidth": 3_350_000_000_000,
    "l2_cache_size": 50 * 2**20,
    "clock_rate_ghz": 1.98,
    "core_count": 132,
    "fpus_per_core": 128,
    "threads_per_core_limit": 2048,
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "shared_memory_per_core": 228 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_block": 48 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}
USABLE = 60 * GIB  # JAX takes three quarters
# Triton's tilings are chosen by trying them on a device, so cuBLAS does the matrix products.
OPTIONS = {"xla_gpu_enable_triton_gemm": False}
REPLICATES = 100_000  # enough that memory, and not their number, sets the lanes
SCOPE = "optimiser_pass"
HEADINGS = ["Kernel", "Lanes", "Temporary MiB", "KiB a lane", "Launches a pass"]
HEADINGS += ["Round trips a pass", "Launches in all", "Round trips in all"]


class Reached(BaseException):
    """Carries a kernel's arguments and program past every handler in the study."""


def as_on_gpu(function, call, wanted=lambda *arguments: True):
    """The arguments and the program of the first wanted compiled call of this function."""
    real_bound, real_call, real_loop = compiled.bound, compiled.__call__, jax.lax.while_loop
    marked, programs = jax.named_scope(SCOPE), {}

    def bound(self, *arguments):
        """A study looks at the program's memory before it calls it, and may take fewer lanes."""
        if self.function is not function or not wanted(*arguments):
            return real_bound(self, *arguments)
        if (form := jax.tree.structure(arguments)) not in programs:
            programs[form] = for_h100(self, arguments)
        return programs[form]

    def stop(self, *arguments):
        if self.function is not function or not wanted(*arguments):
            return real_call(self, *arguments)
        raise Reached(arguments, bound(self, *arguments))

    def loop(unfinished, step, first):
        """Refits without process error have an optimiser of their own."""
        own = getattr(step, "__qualname__", "") == "_newton.<locals>.advance"
        return real_loop(unfinished, marked(step) if own else step, first)

    with ExitStack() as stack:
        stack.enter_context(patch.object(jax, "default_backend", lambda: "gpu"))
        stack.enter_context(patch.object(jax.lax, "while_loop", loop))
        stack.enter_context(patch.multiple(compiled, bound=bound, __call__=stop))
        replace_everywhere(stack, memory.device_bytes, lambda: USABLE)
        replace_everywhere(stack, descent.advance, marked(descent.advance))
        try:
            call()
        except Reached as reached:
            return reached.args
    raise RuntimeError(f"{function.__name__} was never called.")


def replace_everywhere(stack, old, new):
    for name, module in list(sys.modules.items()):
        if name.startswith("ecojax") and vars(module).get(old.__name__) is old:
            stack.enter_context(patch.object(module, old.__name__, new))


def for_h100(target, arguments):
    card = " ".join(f"{field}: {value}" for field, value in H100.items())
    description = (
        f'gpu_device_info {{ {card} }} device_description_str: "NVIDIA H100" platform_name: "CUDA" '
        "runtime_version { major: 13 } dnn_version_info { major: 9 minor: 12 }"
    )
    (device,) = get_topology_desc("", "cuda", topology="1x1x1", target_config=description).devices
    placed = jax.sharding.SingleDeviceSharding(device)

    def abstract(leaf):
        return jax.eval_shape(lambda array: array, leaf).update(sharding=placed)

    given = [
        a if n in target.static else jax.tree.map(abstract, a) for n, a in enumerate(arguments)
    ]
    traced = jax.jit(target.function, static_argnums=target.static).trace(*given)
    try:
        return traced.lower().compile(OPTIONS)
    except RuntimeError as error:
        # JAX needs a real device to lower one.
        if callback := re.search(r"\b(\w+_callback|debug_print)\[", str(traced.jaxpr)):
            raise RuntimeError(f"The kernel calls back to the host, by {callback[1]}.") from error
        raise


def study(model, truth, lanes):
    options = {"replicates": REPLICATES, "seed": 0, "lanes": lanes, "progress": False}
    (task, *_), program = as_on_gpu(
        kernel.run_chunk.function, lambda: ej.study(model, truth, **options)
    )
    return task.lanes, program


def trusted(case, lanes):
    fit, _, _ = case(np.random.default_rng(0))
    return study(fit.model, fit, lanes)


def occupancy_250_sites(lanes):
    return study(occupancy_design.survey(), occupancy_design.TRUTH, lanes)


def ecosim_30_years(lanes):
    """The study of `foodweb_recovery.py`."""
    data = HERE.parent / "examples" / "data"
    web = ej.foodweb.ecopath(data / "invented_sea_groups.csv", data / "invented_sea_diet.csv")
    effort = {"trawlers": np.repeat([2.2, 0.3, 1.5], 10), "seiners": np.repeat([0.3, 2.2], 15)}
    run, groups = ej.foodweb.ecosim(web, years=30, effort=effort), ["cod", "mackerel", "sardine"]
    model = ej.foodweb.ecosim_model(
        run, run.annual_biomass[groups], vulnerabilities=groups, shared_sigma=True
    )
    return study(model, {"vulnerability": 2.5, "catchability": 0.5, "sigma": 0.1}, lanes)


def poisson_mixed_200k_rows(lanes):
    rng, count = np.random.default_rng(0), 200_000
    table = pd.DataFrame({"site": np.arange(count) % 2000, "x": rng.normal(size=count)})
    model = ej.regression.glm(
        "y ~ x + (1 | site)", table.assign(y=rng.poisson(2, count)), family="poisson"
    )
    return study(model, {"mean": [0.5, 0.2], "mean:sd(site)": 0.5}, lanes)


def strategies(state_space, lanes):
    """Thirty years, with a refit in each. An evaluation takes no `lanes`."""
    errors = {"process_sd": 0.05, "index_sd": 0.15}
    model = ej.fisheries.operating_model({"r": 0.4, "K": 1000.0}, lead_in=[80.0] * 20, **errors)
    rule = ej.fisheries.rules.refit(state_space=state_space)
    evaluate = partial(ej.fisheries.evaluate_strategies, model, rule, replicates=REPLICATES)
    (*_, block), program = as_on_gpu(
        rows._block.function, evaluate, lambda own, *_: own is closed_loop
    )
    return len(jax.tree.leaves(block)[0]), program


def ecosim_run(lanes):
    """One run of thirty years, which has no lanes and no optimiser."""
    web = trust_cases.fished_web().web
    return 1, as_on_gpu(integrate, lambda: ej.foodweb.ecosim(web, years=30))[1]


CASES = {name: partial(trusted, case) for name, case in trust_cases.CASES.items()} | {
    "occupancy_250_sites": occupancy_250_sites,
    "ecosim_30_years": ecosim_30_years,
    "poisson_mixed_200k_rows": poisson_mixed_200k_rows,
    "strategies": partial(strategies, False),
    "state_space_strategies": partial(strategies, True),
    "ecosim_run": ecosim_run,
}


def measure(name, lanes):
    lanes, built = CASES[name](lanes)
    read, size = Program(built.as_text()), built.memory_analysis().temp_size_in_bytes
    each = read.one_trip(SCOPE)
    if each is None and name != "ecosim_run":
        raise RuntimeError("The optimiser's loop was not found in the compiled program.")
    sizes = [f"{lanes:,}", f"{size / 2**20:,.1f}", f"{size / lanes / 2**10:,.1f}"]
    return [*sizes, *counts(each), *counts(read.whole())]


def counts(work):
    if work is None:
        return ["", ""]
    return [
        f"{count:,}{'+' * bool(work.open_loops)}" for count in (work.launches, work.round_trips)
    ]


def measured_apart(name, lanes):
    """The cells of a row, or else what went wrong. A fault in XLA can abort its process."""
    command = [sys.executable, __file__, "--measure", name, *["--lanes", str(lanes)] * bool(lanes)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        return None, f"{name} ended with status {done.returncode}:\n{done.stderr[-3000:]}"
    return json.loads(done.stdout.splitlines()[-1]), None


def has_plugin():
    try:
        return importlib.metadata.version("jax-cuda13-plugin") == jax.lib.__version__
    except importlib.metadata.PackageNotFoundError:
        return False


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"Any of {', '.join(CASES)}.")
    parser.add_argument("--lanes", type=int, help="In place of those that a study would choose.")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in CASES]:
        parser.error(f"there is no case {', '.join(unknown)}. Choose from {', '.join(CASES)}.")
    if not has_plugin():
        print(
            f"Skipped: this needs jax-cuda13-plugin {jax.lib.__version__}, on Linux. "
            "Install it with `pip install '.[cuda]'`. No GPU is needed."
        )
    elif options.measure:
        print(json.dumps(measure(options.measure, options.lanes)))
    else:
        print(f"Compiled for an H100 by JAX {jax.__version__}. Nothing was run on one.\n")
        print(f"| {' | '.join(HEADINGS)} |\n|---|{'--:|' * (len(HEADINGS) - 1)}", flush=True)
        faults = []
        for name in options.cases or CASES:
            cells, fault = measured_apart(name, options.lanes)
            print(f"| {name} | {' | '.join(cells or ['FAILED'])} |", flush=True)
            faults += [fault] * bool(fault)
        sys.exit("\n\n".join(faults) or None)


if __name__ == "__main__":
    main()
