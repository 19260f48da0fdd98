"""Three carnivores with pairwise interactions, against unmarked's occuMulti on one core.

python benchmarks/co_occurrence.py

Each side has its default settings and takes standard errors. A whole process reads the file, builds
the model and fits it, for ecojax with an empty cache.

The likelihood has two peaks. unmarked stops on the lower, and confirms the higher if started near
it.
"""

import json
import sys
import tempfile

from common import HERE, REFERENCE, UNMARKED_RSCRIPT, pin, report, run_json, timed

DATA = REFERENCE / "counts" / "carnivores.csv"


def ours(repeats):
    import ecojax as ej

    model = ej.occupancy.co_occurrence(DATA, occupancy="~ HDens_5km", detection="~ Trail")
    found = {"loglik": (fit := ej.fit(model)).loglik, "se": fit.se.tolist()}
    for starts in (None, 1) if repeats else ():
        found[str(starts)] = timed(lambda n=starts: ej.fit(model, starts=n).se, repeats)[0]
    print(json.dumps(found))


def main():
    pin(1)
    command = UNMARKED_RSCRIPT, HERE / "peers" / "co_occurrence.R", DATA
    peers_whole, _ = timed(lambda: run_json(*command, 1), 2)
    peer, warm = run_json(*command, 2), run_json(sys.executable, __file__, 10)

    def first():
        with tempfile.TemporaryDirectory() as cache:
            return run_json(sys.executable, __file__, 0, ECOJAX_CACHE=cache, ECOJAX_TIER="auto")

    whole, own = timed(first, 2)
    print(f"unmarked: {peer['seconds']:.2f} s a fit, {peers_whole:.2f} s in all")
    print(f"ecojax: {warm['None']:.3f} s a fit, {whole:.2f} s in all")
    print(f"ecojax from one start, as unmarked: {warm['1']:.3f} s")
    figure = f"{own['loglik']:.3f} against {peer['loglik']:.3f}"
    report("log-likelihood no lower", figure, own["loglik"] > peer["loglik"] - 1e-4)
    ratio = peer["seconds"] / warm["None"]
    report("a warm fit is 30 times faster", f"{ratio:.0f}", ratio >= 30)
    ratio = whole / peers_whole
    report("a first fit takes at most twice as long", f"{ratio:.2f}", ratio <= 2)


if __name__ == "__main__":
    ours(int(sys.argv[1])) if sys.argv[1:] else main()
