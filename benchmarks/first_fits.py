"""The first fit of every model in a new process with an empty cache, beside an earlier version's.

python benchmarks/first_fits.py [FOLDER [CASE ...]]

FOLDER holds the earlier version's `ecojax`, as from `git archive COMMIT ecojax`. The data are the
first of each case in `trust_cases.py`. Times leave out the imports and the making of the data.
"""

import json
import re
import sys
import tempfile

from common import HERE, run_json, timed

EXTRAS = "dynamic_with_site_effects", "four_states", "edited_density"


def dynamic_with_site_effects(rng):
    from trust_sites import ej, visits

    table = visits(rng, rng.integers(2, size=(5, 100)), [[1, 0], [0.5, 0.5]])
    ej.fit(ej.occupancy.dynamic(table, detection="~ 1 + (1 | site)"))


def four_states(rng):
    from trust_sites import ej, np, visits

    records = np.tril(np.ones((4, 4))) + 2 * np.eye(4)
    table = visits(rng, rng.integers(4, size=(5, 100)), records / records.sum(1, keepdims=True))
    ej.fit(ej.occupancy.multistate(table, states=4))


def edited_density(rng):
    """The tutorial's first model, and then the same with one constant changed."""
    page = (HERE.parent / "docs" / "custom-models.md").read_text()
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    code = code[: code.index("\n", code.index("ej.fit("))]
    edited, count = re.subn(
        r"(def log_density.*?return )", r"\g<1>0.001 + ", code, count=1, flags=re.DOTALL
    )
    assert count
    for text in (code, edited):
        exec(text, {"__name__": "__main__"})


def measure(name):
    import numpy as np
    from trust_cases import CASES, ej

    seconds = []

    def timing(function):
        def timed_function(*arguments, **options):
            took, result = timed(lambda: function(*arguments, **options))
            seconds.append(took)
            return result

        return timed_function

    ej.fit, ej.fisheries.vpa = timing(ej.fit), timing(ej.fisheries.vpa)
    (globals()[name] if name in EXTRAS else CASES[name])(np.random.default_rng(0))
    # A density surface is fitted after its detection function.
    print(json.dumps(seconds[-1 if name in ("edited_density", "density_surface") else 0]))


def first_fit(name, folder):
    with tempfile.TemporaryDirectory() as cache:
        command = sys.executable, __file__, "--measure", name
        return run_json(*command, ECOJAX_CACHE=cache, PYTHONPATH=str(folder))


def main(earlier=None, *names):
    from trust_cases import CASES

    for name in names or [*CASES, *EXTRAS]:
        now = first_fit(name, HERE.parent)
        before = first_fit(name, earlier) if earlier else float("nan")
        print(
            f"{name:28} {now:5.1f} s, before {before:5.1f} s, ratio {before / now:4.1f}", flush=True
        )


if __name__ == "__main__":
    measure(sys.argv[2]) if sys.argv[1:2] == ["--measure"] else main(*sys.argv[1:])
