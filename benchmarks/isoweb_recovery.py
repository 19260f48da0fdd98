"""IsoWeb's estimates against the true diets, at the design of Kadoya, Osada and Takimoto (2012).

python benchmarks/isoweb_recovery.py [--webs 50] [--draws 200]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import report, timed

import ecojax as ej
from ecojax.inference.mcmc.sampler import SamplingWarning

PUBLISHED = 0.973  # for one web


def slope(links, response="true_share", predictor="estimate"):
    return np.polyfit(links[predictor], links[response], 1)[0]


def main(webs, draws):
    warnings.simplefilter("ignore", SamplingWarning)  # short chains suffice for means
    simulated = [ej.diet.niche_web(seed=seed) for seed in range(webs)]
    room = {
        "pad_links": max(len(one.web) for one in simulated),
        "pad_sources": max(20 - one.web["consumer"].nunique() for one in simulated),
    }
    parts, seconds, r_hats, divergences = [], [], [], 0
    for seed, one in enumerate(simulated):
        model = ej.diet.isoweb(one.data, one.web, **room)
        took, posterior = timed(
            lambda m=model, s=seed: ej.sample(m, seed=s, chains=2, warmup=200, draws=draws)
        )
        links = one.web.join(posterior.predict(), on=["consumer", "prey"])
        parts.append(links.assign(web=seed, choice=links.duplicated("consumer", keep=False)))
        seconds.append(took)
        r_hats.append(posterior.summary()["r_hat"].max())
        divergences += posterior.divergences
    links = pd.concat(parts)
    print(
        f"{webs} webs, {divergences} of {2 * draws * webs:,} draws diverged. The first web took "
        f"{seconds[0]:.1f} s, and the median {np.median(seconds):.1f} s."
    )
    print(f"A web's largest R-hat: median {np.median(r_hats):.3f}, worst {max(r_hats):.3f}.")
    rows = {}
    for label, chosen in (("all links", links), ("two or more prey", links[links["choice"]])):
        groups = [group for _, group in chosen.groupby("web")]
        slopes = np.array([slope(group) for group in groups])
        rows[label] = {
            "links": len(chosen),
            "slope": slope(chosen),
            "mean by web": slopes.mean(),
            "its se": slopes.std(ddof=1) / np.sqrt(webs),
            "sd by web": slopes.std(ddof=1),
            "reverse slope": slope(chosen, "estimate", "true_share"),
            "r2": chosen["estimate"].corr(chosen["true_share"]) ** 2,
        }
    table = pd.DataFrame(rows).T
    print("True shares regressed on posterior means:", table.round(3).to_string(), sep="\n")
    found = table.loc["all links", "mean by web"]
    report(
        f"slope within 0.05 of the published {PUBLISHED}",
        f"{found:.3f}",
        abs(found - PUBLISHED) < 0.05,
    )
    chosen = links[links["choice"]]
    covered = chosen["true_share"].between(chosen["lower"], chosen["upper"]).mean()
    report("95% intervals cover 92-98% of the shares", f"{covered:.1%}", 0.92 <= covered <= 0.98)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--webs", type=int, default=50)
    parser.add_argument("--draws", type=int, default=200)
    main(**vars(parser.parse_args()))
