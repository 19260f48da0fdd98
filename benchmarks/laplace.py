"""The Laplace approximation through `ej.custom`, against TMB on one core.

python benchmarks/laplace.py agreement    the same marginal likelihoods on three structures
python benchmarks/laplace.py scaling      time and memory up to 100,000 states

The structures are a nonlinear state-space model, crossed effects and a lattice field. The scaling
fits a Ricker series with Poisson counts from one start, with errors for every state.
"""

import json
import sys

import numpy as np
from common import BUILD, peak_megabytes, pin, report, run_json, run_r, timed

LENGTHS = (1_000, 10_000, 100_000)


def with_tmb(name, model, data, point, mode, template="laplace"):
    start = point | {"u": model.parameters()["u"].start.ravel()}
    BUILD.mkdir(parents=True, exist_ok=True)
    case = BUILD / "laplace.json"
    content = {"data": data | {"model": name}, "start": start, "template": template}
    case.write_text(json.dumps(content, default=np.ndarray.tolist))
    return run_r("laplace.R", case, mode)


def agreement():
    import laplace_models

    import ecojax as ej

    worst = 0
    for name in ("state_space", "crossed", "lattice"):
        model, data, point = getattr(laplace_models, name)()
        peer = with_tmb(name, model, data, point, "precise")
        held, fit = ej.fit(model, fixed=point, starts=1), ej.fit(model)
        gaps = abs(held.loglik - peer["at_start"]), abs(fit.loglik - peer["loglik"])
        errors = np.r_[fit.se / peer["se"], fit.random["se"][:3] / peer["effect_se"]] - 1
        worst = max(worst, *gaps)
        print(f"{name} ({fit.factorisation}): TMB gives {peer}")
        print(f"  log-likelihoods differ by {gaps[0]:.1e} at the start, {gaps[1]:.1e} at the end")
        print(f"  standard errors differ by at most {np.abs(errors).max():.1e} of themselves")
    report("marginal likelihoods within 1e-6 of TMB's", f"{worst:.1e}", worst < 1e-6)


def one_length(length):
    """Runs in a process of its own, so that the peak memory is this length's."""
    import laplace_models

    import ecojax as ej

    model, data, point = laplace_models.state_space(length)

    def fit_with_errors():
        fit = ej.fit(model, starts=1)
        return fit.loglik, fit.random

    cold, _ = timed(fit_with_errors)
    warm, (loglik, _) = timed(fit_with_errors, 2)
    ours = {
        "seconds": warm,
        "compile": cold - warm,
        "megabytes": peak_megabytes(),
        "loglik": loglik,
    }
    print(json.dumps([ours, with_tmb("state_space", model, data, point, "default")]))


def scaling():
    rows = [run_json(sys.executable, __file__, length, ECOJAX_CACHE="off") for length in LENGTHS]
    for length, (ours, peer) in zip(LENGTHS, rows, strict=True):
        assert abs(ours["loglik"] - peer["loglik"]) < 1e-3, (ours, peer)
        print(
            f"{length:,} states: ecojax {ours['seconds']:.3f} s (compile {ours['compile']:.1f} s),"
            f" {ours['megabytes']:.0f} MB; TMB {peer['seconds']:.3f} s (tape "
            f"{peer['tape_seconds']:.2f} s, compile {peer['compile_seconds']:.0f} s), "
            f"{peer['megabytes']:.0f} MB; ratio {peer['seconds'] / ours['seconds']:.1f}"
        )
    (least, _), (middle, _), (most, _) = rows
    growth = most["seconds"] / middle["seconds"]
    report("ten times the states take under 15 times as long", f"{growth:.1f}", growth < 15)
    each = (most["megabytes"] - least["megabytes"]) * 1024 / (LENGTHS[-1] - LENGTHS[0])
    report("memory grows by under 5 kB a state", f"{each:.1f} kB", each < 5)


if __name__ == "__main__":
    pin(1)
    for task in sys.argv[1:] or ["agreement", "scaling"]:
        if task.isdigit():
            one_length(int(task))
        else:
            {"agreement": agreement, "scaling": scaling}[task]()
