import gc
import os
from pathlib import Path

import pytest

REFERENCE = Path(__file__).parents[2] / "shared" / "reference"
# Most of the tests' time is compilation, and without these optimisations it takes under half.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0 --xla_disable_hlo_passes=while-loop-invariant-code-motion",
)
os.environ.setdefault("JAX_INCLUDE_FULL_TRACEBACKS_IN_LOCATIONS", "0")  # copied by every XLA pass
gc.set_threshold(100_000)  # tracing makes millions of objects that live on


@pytest.fixture(scope="session")
def reference():
    """The folder of public data with the R packages' answers."""
    if not REFERENCE.is_dir():
        if os.environ.get("ECOJAX_REQUIRE_REFERENCE"):
            pytest.fail(f"the reference cases are not in {REFERENCE}")
        pytest.skip("the reference cases are not in ../shared/reference")
    return REFERENCE


@pytest.fixture(scope="module", autouse=True)
def _spare_the_collector():
    """JAX keeps what it has traced, and each full collection would walk it all again."""
    yield
    gc.collect()
    gc.freeze()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests of a file share compilations, so one worker takes them all."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
