"""North Sea cod, against the stored spawning biomass of a SAM assessment.

python benchmarks/catch_at_age_cod.py [separable|state_space]
"""

import json
import sys

from common import REFERENCE, pin, report, timed

pin(1)

import numpy as np  # noqa: E402

import ecojax as ej  # noqa: E402

FOLDER = REFERENCE / "agestructured"
FILES = {
    "catch": "cn",
    "weight": "sw",
    "catch_weight": "cw",
    "maturity": "mo",
    "natural_mortality": "nm",
    "indices": "survey",
}


def main(form):
    stored = json.loads((FOLDER / "nscod_sam_stored.json").read_text())["expected"]["ssb"]
    model = ej.fisheries.catch_at_age(
        **{name: FOLDER / "nscod" / f"{file}.dat" for name, file in FILES.items()},
        state_space=form == "state_space",
        stock_recruit="constant",
        F_ages=(2, 4),
        sd_breaks=[2],
    )
    first, fit = timed(lambda: ej.fit(model, starts=1))
    later, _ = timed(lambda: ej.fit(model, starts=1))
    print(f"{form}: {fit.message} First fit {first:.1f} s, and a later one {later:.2f} s")
    ours = ej.fisheries.trajectory(fit).loc["B", "estimate"].to_numpy()
    scores = np.log(ours / stored["estimate"][: len(ours)]) / stored["se_log"][: len(ours)]
    inside = np.abs(scores) < 1.96
    report(
        "years inside the stored 95% intervals",
        f"{inside.sum()} of {len(ours)}",
        inside.mean() > 0.5,
    )


if __name__ == "__main__":
    for form in sys.argv[1:] or ["separable", "state_space"]:
        main(form)
