import pytest

import ecojax as ej


@pytest.fixture(scope="session")
def formulas():
    return {
        "occupancy": "~ elev",
        "colonization": "~ rain",
        "extinction": "~ elev",
        "detection": "~ date",
    }


@pytest.fixture(scope="session")
def truth():
    return {
        "occupancy": [0.2, 0.8],
        "colonization": [-1.0, 0.5],
        "extinction": [-0.8, -0.5],
        "detection": [0.3, 0.6],
    }


@pytest.fixture(scope="session")
def plan(formulas):
    covariates = {"elev": "site", "rain": "site-season", "date": "visit"}
    return ej.occupancy.survey(sites=150, seasons=4, visits=3, covariates=covariates, **formulas)


@pytest.fixture(scope="session")
def simulated(plan, truth):
    return ej.simulate(plan, truth, seed=1)


@pytest.fixture
def frame(simulated):
    return simulated.to_frame()


@pytest.fixture(scope="session")
def fit(simulated):
    return ej.fit(simulated)
