"""The contract finds what is wrong with a faulty model, and says what to do."""

from dataclasses import fields

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ecojax as ej
from ecojax import kit
from tests.kit.streams import catches, example

Removal, removal = example().Removal, example().removal
slow = pytest.mark.slow


def contract(kind, abundance="~ 1", **options):
    @kit.constructor("faulty.removal")
    def faulty(data: kit.TableSource, *, abundance: str = "~ 1"):
        model = removal(data, abundance=abundance, capture="~ effort")
        return kind(**{field.name: getattr(model, field.name) for field in fields(model)})

    data = catches(30, 5)
    data.loc[70, "count"] = np.nan
    return kit.Contract(faulty, {"data": data, "abundance": abundance}, **options)


class ReadsInfo(Removal):
    def log_likelihood(self, values):
        return super().log_likelihood(values) * (0.5 if self.info.notes else 1)


class Branches(Removal):
    def derive(self, values):
        return {"large": 1.0 if values["abundance"][0] > 5 else 0.0}


class SumsTooMuch(Removal):
    def log_likelihood(self, values):
        return super().log_likelihood(values).sum()


class LeaksNan(Removal):
    def log_likelihood(self, values):
        log_mean = self.log_catch(values)
        return jnp.where(jnp.isnan(self.y), 0, self.y * log_mean - jnp.exp(log_mean)).sum(1)


class ClaimsIndependence(Removal):
    def sparsity(self):
        return np.zeros(0, int), np.zeros(0, int)


class NeverDepletes(Removal):
    def draw(self, values, key):
        return {"y": jax.random.poisson(key, values["abundance"][:, None] * values["capture"])}


class Overdisperses(Removal):
    def draw(self, values, key):
        return {"y": 2 * jax.random.poisson(key, jnp.exp(self.log_catch(values)) / 2)}


class KeepsItsEffects(Removal):
    def simulate_joint(self, params, key):
        return super().simulate_joint(params, key)[0], params


class CountsMaskedUnits(Removal):
    def derive(self, values):
        return {"total": values["abundance"].sum()}


class IgnoresLevel(Removal):
    def predict(self, fit, level):
        return super().predict(fit)


class IgnoresItsKey(Removal):
    def draw(self, values, key):
        return super().draw(values, jax.random.key(0))


class StopsAGradient(Removal):
    def log_prior(self, params):
        return -(jax.lax.stop_gradient(params["capture"][0]) ** 2)


class CallsBack(Removal):
    def draw(self, values, key):
        jax.debug.callback(lambda: None)
        return super().draw(values, key)


def fault(kind, check, message, abundance="~ 1", marks=()):
    return pytest.param(kind, check, message, abundance, id=kind.__name__, marks=marks)


@pytest.mark.parametrize(
    ("kind", "check", "message", "abundance"),
    [
        fault(ReadsInfo, "tracing", "log_density reads info.notes in log_likelihood"),
        fault(Branches, "tracing", "derived uses a Python `if`.*jnp.where"),
        fault(SumsTooMuch, "tracing", "one value for each unit"),
        fault(LeaksNan, "fit", "gradient in abundance, capture is NaN.*replace missing values"),
        fault(
            ClaimsIndependence,
            "sparsity",
            r"effect\(stream\):s0 and .*s\(cover\).* meet in the density",
            "~ s(cover) + (1 | stream)",
        ),
        fault(NeverDepletes, "simulator", "its data pull abundance:Intercept"),
        fault(Overdisperses, "simulator", r"varies (2|1\.9|2\.1) times as much", marks=slow),
        fault(KeepsItsEffects, "simulator", r"pull .*sd\(stream\)", "~ (1 | stream)", slow),
        fault(CountsMaskedUnits, "units", "'total' changes when masked units", marks=slow),
        fault(IgnoresLevel, "predictions", "not inside its 95% ones", marks=slow),
        fault(IgnoresItsKey, "shapes", "Two seeds simulate the same data", marks=slow),
        fault(StopsAGradient, "gradient", "stop_gradient", marks=slow),
        fault(CallsBack, "study", "calls back to the host", marks=slow),
    ],
)
def test_a_fault_is_found_and_explained(kind, check, message, abundance):
    with pytest.raises(kit.ContractError, match=message) as caught:
        contract(kind, abundance).check(check)
    assert caught.value.checks == (check,)


def test_a_broken_foundation_stops_the_other_checks():
    with pytest.raises(AssertionError, match=r"faulty\.removal breaks the contract") as caught:
        contract(ReadsInfo).check()
    assert caught.value.checks == ("tracing",)


@slow
def test_what_a_model_lacks_must_be_declared():
    class Plain(Removal):
        def predict(self, fit, **options):
            raise self._lacks("predictions", "Use fit.derived.")

    with pytest.raises(kit.ContractError, match="add 'predictions' to `without`"):
        contract(Plain).check("predictions")
    without = set(kit.CHECKS) - {"fit", "sampling"}
    contract(Plain, without=without).check()


def test_an_unknown_check_or_function_is_refused():
    with pytest.raises(ej.EcojaxError, match="Did you mean 'gradient'"):
        contract(Removal, without=["gradients"]).check()
    with pytest.raises(ej.EcojaxError, match="not a registered constructor"):
        kit.Contract(catches, {}).check()
