import numpy as np
import pandas as pd

import ecojax as ej


def isoweb():
    generator = np.random.default_rng(0)
    means = {
        "algae": (-18.0, 1.0),
        "litter": (-29.0, 3.0),
        "snail": (-17.9, 5.3),
        "isopod": (-26.9, 5.6),
        "shrimp": (-23.0, 6.5),
        "perch": (-21.0, 8.0),
    }
    values = generator.normal(np.repeat(list(means.values()), 6, axis=0), 0.3)
    data = pd.DataFrame(values, columns=["d13C", "d15N"]).assign(species=np.repeat(list(means), 6))
    web = pd.DataFrame(
        {
            "consumer": ["snail", "isopod", "shrimp", "shrimp", "perch", "perch"],
            "prey": ["algae", "litter", "algae", "litter", "snail", "isopod"],
        }
    )
    return {"data": data, "web": web, "residual": "pooled"}


def preference():
    generator = np.random.default_rng(0)
    foods, ratings = np.array(["cod", "herring", "squid"]), np.array([0.2, 0.5, 0.3])
    first, second = np.tile([[0, 0, 1], [1, 2, 2]], 8)
    eaten = generator.gamma(40 * ratings[[first, second]], 0.1)
    columns = {"food1": foods[first], "food2": foods[second]}
    return {"data": pd.DataFrame(columns).assign(amount1=eaten[0], amount2=eaten[1])}


def compare_foods():
    return {"fit": ej.fit(ej.diet.preference(**preference()))}


def expected_diet():
    availability = pd.DataFrame({"food": ["cod", "herring", "squid"], "availability": [5, 1, 2]})
    return compare_foods() | {"availability": availability}


def compare_webs():
    call = isoweb()
    alternative = call["web"].replace({"prey": {"isopod": "litter"}})
    webs = {"isopods": call["web"], "litter": alternative}
    models = {label: ej.diet.isoweb(**call | {"web": web}) for label, web in webs.items()}
    short = {"chains": 1, "warmup": 60, "draws": 200, "max_depth": 5}
    return {"posteriors": {label: ej.sample(model, **short) for label, model in models.items()}}


CASES = {
    "diet.isoweb": isoweb,
    "diet.niche_web": lambda: {"species": 8, "connectance": 0.2, "samples": 4},
    "diet.compare_webs": compare_webs,
    "diet.preference": preference,
    "diet.compare_foods": compare_foods,
    "diet.expected_diet": expected_diet,
}
