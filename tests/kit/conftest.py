import pytest

from ecojax.inference import recipes
from tests.kit.streams import example


@pytest.fixture(autouse=True)
def _own_register():
    """What a test registers does not outlive it."""
    example()
    before = set(recipes._REGISTER)
    yield
    for name in set(recipes._REGISTER) - before:
        if not recipes._REGISTER[name].built_in:
            del recipes._REGISTER[name]
