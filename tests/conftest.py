import os
from pathlib import Path

import pytest

REFERENCE = Path(__file__).parents[2] / "shared" / "reference"


@pytest.fixture(scope="session")
def reference():
    """The folder of public data with the R packages' answers."""
    if not REFERENCE.is_dir():
        if os.environ.get("ECOJAX_REQUIRE_REFERENCE"):
            pytest.fail(f"the reference cases are not in {REFERENCE}")
        pytest.skip("the reference cases are not in ../shared/reference")
    return REFERENCE
