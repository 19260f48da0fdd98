"""IsoWeb against JAGS: the same posterior, and effective draws per second on one core.

python benchmarks/isoweb_jags.py [--species 10] [--draws 1000] [--jags-draws 10000]
"""

import argparse
import warnings

from common import pin, report, timed

pin(1)

import numpy as np  # noqa: E402
from jags import agreement, run_jags  # noqa: E402

import ecojax as ej  # noqa: E402
from ecojax.diet.isoweb.reports import link_moments, mean_moments  # noqa: E402

ISOTOPES, EXPECTED = ["d13C", "d15N"], [0.8, 3.4]


def jags_data(data, web, concentration):
    names = list(data["species"].unique())
    eater, prey, sampled = (
        column.map(names.index).to_numpy() + 1
        for column in (web["consumer"], web["prey"], data["species"])
    )
    consumer, first, owner = np.unique(eater, return_index=True, return_inverse=True)
    source = np.setdiff1d(np.arange(len(names)) + 1, consumer)
    return {
        **{"species": len(names), "links": len(web), "rows": len(data), "isotopes": 2},
        **{"consumers": len(consumer), "consumer": consumer, "owner": owner + 1, "prey": prey},
        **{"first": first + 1, "last": [*first[1:], len(web)]},
        **{"sources": len(source), "source": source, "sampled": sampled, "expected": EXPECTED},
        **{"value": data[ISOTOPES].to_numpy().T, "concentration": concentration},
    }


def by_jags_names(posterior, web):
    """Our draws. Those that we integrate out are drawn from their conditional distributions."""
    generator, shape = np.random.default_rng(0), posterior.samples["sd"].shape[:2]
    arrays = {"enrichment_sd": posterior.samples["enrichment_sd"]}
    arrays["sigma"] = posterior.samples["sd"].reshape(*shape, 2, -1)
    for name, function in (("enrichment", link_moments), ("mu", mean_moments)):
        mean, variance = np.moveaxis(posterior.apply(function).reshape(*shape, 2, 2, -1), 2, 0)
        arrays[name] = generator.normal(mean, np.sqrt(np.maximum(variance, 0)))
    draws = {
        f"{name}[{','.join(str(i + 1) for i in index)}]": values[:, :, *index]
        for name, values in arrays.items()
        for index in np.ndindex(values.shape[2:])
    }
    for row in web[web.duplicated("consumer", keep=False)].itertuples():
        share = posterior.derived_draws[f"share[{row.prey} in {row.consumer}]"]
        draws[f"share[{row.Index + 1}]"] = share.to_numpy().reshape(shape)
    return draws


def main(species, draws, jags_draws):
    simulated = ej.diet.niche_web(species=species, connectance=1.8 / species, seed=4)
    concentration = np.random.default_rng(0).uniform([[35], [2]], [[50], [12]], (2, species))
    data = simulated.data.assign(C=concentration[0].repeat(10), N=concentration[1].repeat(10))
    model = ej.diet.isoweb(data, simulated.web, concentration={"d13C": "C", "d15N": "N"})
    print(model)
    with warnings.catch_warnings(action="ignore"):  # these few draws only compile the sampler
        first, _ = timed(lambda: ej.sample(model, chains=1, draws=10))
    seconds, posterior = timed(lambda: ej.sample(model, draws=draws, seed=1))
    theirs, jags_seconds = run_jags(
        "isoweb.jags",
        jags_data(data, simulated.web, concentration),
        ["share", "enrichment", "enrichment_sd", "mu", "sigma"],
        inits={"enrichment_sd": np.ones(2), "sigma": np.ones((2, species))},
        warmup=jags_draws // 10,
        draws=jags_draws,
        glm=True,
    )
    table = agreement(by_jags_names(posterior, simulated.web), theirs)
    print(posterior.message)
    print(table[table.index.str.match("share|enrichment_sd")].round(3).to_string())
    gaps = table[["z_mean", "z_variance"]].to_numpy()
    worst, typical = np.abs(gaps).max(), np.sqrt(np.mean(gaps**2))
    report(
        f"means and variances of {len(table)} quantities agree within 4 Monte Carlo errors",
        f"largest gap {worst:.2f}, root mean square {typical:.2f}",
        worst < 4,
    )
    ours, peer = table["ess"].min() / seconds, table["jags_ess"].min() / jags_seconds
    print(
        f"Least effective draws per second: {ours:.0f} in {seconds:.1f} s, and JAGS {peer:.1f} in "
        f"{jags_seconds:.1f} s: {ours / peer:.0f} times. The first call took {first:.1f} s."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--species", type=int, default=10)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--jags-draws", type=int, default=10_000)
    main(**vars(parser.parse_args()))
