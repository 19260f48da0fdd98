"""`fit_many` on 200 species against a loop of unmarked, as whole processes on two cores.

python benchmarks/many_species.py [SPECIES]

Each side reads one file, builds and fits every species, and takes standard errors. ecojax starts
with an empty cache.
"""

import json
import sys
import tempfile
from functools import partial

import numpy as np
import pandas as pd
from common import BUILD, HERE, UNMARKED_RSCRIPT, report, run_json, timed

SITES, SEASONS, VISITS = 250, 10, 3
FORMULAS = dict.fromkeys(("occupancy", "colonization", "extinction"), "~ habitat") | {
    "detection": "~ effort"
}
MEANS = [0.0, 0.8, -1.2, 0.5, -1.0, -0.5, 0.0, 0.6]


def survey(species):
    """One column of detections for each species, whose coefficients scatter about the means."""
    generator, shape = np.random.default_rng(0), (SITES, SEASONS, VISITS)
    habitat, effort = generator.normal(size=SITES), generator.normal(size=shape)
    columns = dict(zip(("site", "season", "visit"), np.indices(shape).reshape(3, -1), strict=True))
    columns |= {"habitat": habitat.repeat(SEASONS * VISITS), "effort": effort.ravel()}

    def happens(line, covariate):
        return generator.logistic(size=covariate.shape) < line[0] + line[1] * covariate

    for number in range(species):
        first, gained, lost, seen = generator.normal(MEANS, 0.4).reshape(4, 2)
        y, occupied = np.zeros(shape, dtype=int), happens(first, habitat)
        for season in range(SEASONS):
            y[:, season] = occupied[:, None] & happens(seen, effort[:, season])
            occupied = np.where(occupied, ~happens(lost, habitat), happens(gained, habitat))
        columns[f"species{number}"] = y.ravel()
    return pd.DataFrame(columns)


def ours(path, starts):
    import ecojax as ej

    table = pd.read_csv(path)
    keys, names = list(table.columns[:5]), table.columns[5:]
    models = {n: ej.occupancy.dynamic(table[[*keys, n]], y=n, **FORMULAS) for n in names}
    seconds, fits = timed(lambda: ej.fit_many(models, starts=json.loads(starts)).table)
    errors = fits["se(detection:effort)"].tolist()
    print(json.dumps({"seconds": seconds, "loglik": fits["loglik"].tolist(), "se": errors}))


def main(species=200):
    BUILD.mkdir(parents=True, exist_ok=True)
    survey(int(species)).to_csv(path := BUILD / "species.csv", index=False)
    command = UNMARKED_RSCRIPT, HERE / "peers" / "many_species.R", path
    peers_whole, peer = timed(lambda: run_json(*command))
    print(f"unmarked, one start: {peer['seconds']:.1f} s in its fits, {peers_whole:.1f} s in all")
    for starts in ("1", "null"):
        with tempfile.TemporaryDirectory() as cache:
            command = sys.executable, __file__, "--fit", path, starts
            whole, own = timed(partial(run_json, *command, ECOJAX_CACHE=cache))
        print(f"ecojax, starts={starts}: {own['seconds']:.1f} s in its fits, {whole:.1f} s in all")
        gaps = np.subtract(own["loglik"], peer["loglik"])
        figure = f"{gaps.min():.0e} to {gaps.max():.0e}"
        report("log-likelihoods no lower", figure, gaps.min() > -1e-4)
        errors = np.abs(np.divide(own["se"], peer["se"]) - 1)[np.abs(gaps) < 1e-3]
        report("errors agree", f"within {errors.max():.0e} in {len(errors)}", errors.max() < 1e-2)
        ratio = peer["seconds"] / own["seconds"]
        report("20 times faster, with compilation", f"{ratio:.1f}", ratio >= 20)


if __name__ == "__main__":
    ours(*sys.argv[2:]) if sys.argv[1:2] == ["--fit"] else main(*sys.argv[1:])
