"""NumPyro orders a distribution's fields by their hashes, which differ between processes."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import sys
import pandas as pd
from numpyro.distributions import Normal
import ecojax as ej

ej.core.programs._WORTH_SECONDS = 0
Normal.gather_pytree_data_fields = classmethod(lambda _: tuple(sys.argv[1:]))
Normal.gather_pytree_aux_fields = classmethod(
    lambda _: ("_validate_args", "_batch_shape", "_event_shape")
)
model = ej.meta.analysis(pd.DataFrame({"yi": [0.0, 1.0, 2.0], "vi": 1.0}))
name, priors = "moderators:Intercept", {"moderators": Normal(5.0, 1.0)}
print(ej.fit(model, priors=priors, fixed={"tau2": 2.0}, reml=False).coef[name])
"""


def test_a_stored_program_reads_a_prior_rightly_in_any_order_of_its_fields(tmp_path):
    environment = os.environ | {"ECOJAX_CACHE": str(tmp_path / "cache")}
    for order in (("loc", "scale"), ("scale", "loc")):
        output = subprocess.check_output([sys.executable, "-c", SCRIPT, *order], env=environment)
        # The data's mean of 1 and the prior's of 5 have equal precision.
        assert float(output) == pytest.approx(3, abs=1e-5)
        assert any((tmp_path / "cache").glob("*.program"))
