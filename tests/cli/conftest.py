import pandas as pd
import pytest


@pytest.fixture(scope="session")
def survey(tmp_path_factory):
    """Sixty sites and two visits, whose estimates have a closed form: psi = 0.6, p = 2/3."""
    histories = [(1, 1)] * 16 + [(1, 0), (0, 1)] * 8 + [(0, 0)] * 28
    rows = [
        (f"s{i}", v + 1, y) for i, history in enumerate(histories) for v, y in enumerate(history)
    ]
    path = tmp_path_factory.mktemp("cli") / "survey.csv"
    pd.DataFrame(rows, columns=["site", "visit", "y"]).to_csv(path, index=False)
    return path
