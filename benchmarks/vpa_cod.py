"""The tuned North Sea cod VPA against frasyr, on one core.

python benchmarks/vpa_cod.py [REPEATS]

It is tuned to one survey. Both sides start from data frames, and ecojax's time includes its checks
and the Hessian.
"""

import sys

from common import BUILD, REFERENCE, has_r_package, pin, report, run_r, timed

pin(1)

import numpy as np  # noqa: E402

import ecojax as ej  # noqa: E402
from ecojax.fisheries.shared.age_tables import age_frame, age_table, aligned  # noqa: E402
from ecojax.fisheries.shared.index_tables import index_table  # noqa: E402

FOLDER = REFERENCE / "agestructured" / "nscod"
BIOLOGY = {"weight": "sw.dat", "maturity": "mo.dat", "natural_mortality": "nm.dat"}
SURVEY = "IBTS_Q1_gam"


def cod_frames():
    catch = age_table(FOLDER / "cn.dat")
    frames = {name: aligned(FOLDER / f, catch, name).to_frame() for name, f in BIOLOGY.items()}
    survey = index_table(FOLDER / "survey.dat", catch.ages, catch.years, use=SURVEY)
    indices = age_frame(survey.values, catch.ages[:-1], catch.years)
    return {"catch": catch.to_frame(), **frames, "indices": indices}


def from_files():
    biology = {name: FOLDER / file for name, file in BIOLOGY.items()}
    tuning = {"indices": FOLDER / "survey.dat", "use_indices": SURVEY, "index_timing": 0}
    return ej.fisheries.vpa(FOLDER / "cn.dat", **biology, **tuning).numbers


def main(repeats):
    frames = cod_frames()
    first, _ = timed(lambda: ej.fisheries.vpa(**frames))
    ours, numbers = timed(lambda: ej.fisheries.vpa(**frames).numbers, 50 * repeats)
    print(f"First call, compiling or loading the cache: {first:.2f} s")
    print(f"ecojax from frames, with checks and the Hessian: {1000 * ours:.2f} ms")
    print(f"ecojax from the Lowestoft files: {1000 * timed(from_files, 10)[0]:.2f} ms")
    if not has_r_package("frasyr"):
        print("frasyr is not installed, so there is nothing to compare with.")
        return
    BUILD.mkdir(parents=True, exist_ok=True)
    for name, frame in frames.items():
        frame.to_csv(BUILD / f"vpa_{name}.csv")
    peer = run_r("vpa_cod.R", repeats)
    print(f"frasyr's template compiled in {peer['compile_seconds']:.0f} s")
    for mode in ("R", "TMB"):
        seconds = peer[mode]["seconds"]
        gap = np.abs(numbers.to_numpy() / np.array(peer[mode]["numbers"]) - 1).max()
        figure = f"{seconds / ours:.0f} times ({1000 * seconds:.0f} ms; numbers within {gap:.0e})"
        report(
            f"50 times faster than frasyr in {mode}", figure, seconds >= 50 * ours and gap < 1e-3
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
