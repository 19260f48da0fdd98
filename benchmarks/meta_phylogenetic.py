"""A phylogenetic multilevel meta-analysis against metafor, on one core and the same BLAS.

JAX factors matrices with the OpenBLAS that SciPy ships. R is made to call that very library.

The model has four variances. ecojax's times include reading the table and the tree, and metafor is
given the matrix of relatedness. Most of ecojax's time goes to restarting poorly known variances
near zero, where a higher peak can lie. metafor does not look there.
"""

import os
import platform
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from common import BUILD, HERE, REFERENCE, has_r_package, pin, report, run_json, timed

DATA = REFERENCE / "meta" / "assortative_mating.csv"
PREFIX = "scipy_"


def blas_forwarder():
    """A library that gives SciPy's OpenBLAS routines their usual names, for R to preload."""
    folder = Path(find_spec("scipy").origin).parents[1] / "scipy.libs"
    (library,) = folder.glob("libscipy_openblas*.so")
    symbols = subprocess.check_output(["nm", "-D", "--defined-only", library], text=True).split()
    names = [s.removeprefix(PREFIX) for s in symbols if s.startswith(f"{PREFIX}d") and s[-1] == "_"]
    jump = {"x86_64": "jmp {}@PLT", "aarch64": "b {}"}[platform.machine()]
    stubs = [f".globl {n}\n.type {n}, %function\n{n}: {jump.format(PREFIX + n)}" for n in names]
    source, target = BUILD / "same_blas.s", BUILD / "same_blas.so"
    source.write_text("\n".join([".text", *stubs, '.section .note.GNU-stack,"",%progbits\n']))
    subprocess.run(
        ["cc", "-shared", "-o", target, source, library, f"-Wl,-rpath,{folder}"], check=True
    )
    return target


def main():
    if not DATA.exists():
        sys.exit(f"Skipped: this needs {DATA}.")
    pin(1)
    os.environ["ECOJAX_CACHE"] = "off"
    import numpy as np
    import pandas as pd

    import ecojax as ej

    def build():
        levels = ["study.id", "effect.size.id", "species.id"]
        return ej.meta.analysis(DATA, random=levels, tree=DATA.with_suffix(".nwk"))

    first, _ = timed(lambda: ej.fit(build(), starts=1).se)
    single, _ = timed(lambda: ej.fit(build(), starts=1).se, repeats=2)
    default, fit = timed(lambda: ej.fit(build()))
    print(f"ecojax: {default:.2f} s with default starts, {single:.2f} s with one")
    print(f"compilation: {first - single:.1f} s", flush=True)
    if not has_r_package("metafor"):
        sys.exit("The comparison is skipped: metafor is not installed.")

    BUILD.mkdir(parents=True, exist_ok=True)
    tree, exchanged = fit.model.info.details.levels[-1], BUILD / "relatedness.csv"
    pd.DataFrame(tree.relatedness, tree.labels, tree.labels).to_csv(exchanged)
    script = ["Rscript", HERE / "peers" / "meta_phylogenetic.R", HERE / "peers", DATA, exchanged]
    peer = run_json(*script, LD_PRELOAD=str(blas_forwarder()))
    print(f"metafor {peer['version']}: {peer['seconds']:.1f} s, at {peer['gigaflops']:.0f} GFLOP/s")
    print(f"its fit with the variances given, in seconds: {peer['pilots']}")

    gap = abs(fit.loglik - peer["loglik"])
    report("log-likelihood within 1e-4", f"{gap:.1e}", gap < 1e-4)
    ratios = np.append(fit.coef / peer["coef"], fit.se.iloc[0] / peer["se"])
    gap = np.abs(ratios - 1).max()
    report("mean, its error and the variances within 1e-3, relative", f"{gap:.1e}", gap < 1e-3)
    for name, seconds in (("default starts", default), ("one start, as metafor has", single)):
        ratio = peer["seconds"] / seconds
        report(f"10 times faster than metafor with {name}", f"{ratio:.0f} times", ratio >= 10)


if __name__ == "__main__":
    main()
