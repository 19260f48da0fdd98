"""What every constructor promises, as checks that any test runner can call."""

from collections.abc import Callable

from ecojax.core import EcojaxError, one_of
from ecojax.kit.contract import command, density, engine, results
from ecojax.kit.contract.case import Case, ContractError

# A fault that an earlier check finds would fail many of the later ones, less clearly.
_FOUNDATIONS = ("tracing", "sparsity", "fit")
_CHECKS: dict[str, Callable[[Case], None]] = {
    "tracing": density.tracing,
    "sparsity": density.sparsity,
    "fit": results.fitting,
    "gradient": density.gradient,
    "simulator": density.simulator,
    "units": density.units,
    "saving": results.saving,
    "predictions": results.predictions,
    "figure": results.figure,
    "command": command.same_answers,
    "tiers": engine.tiers,
    "shapes": engine.shapes,
    "study": engine.study,
    "sampling": results.sampling,
}
CHECKS = tuple(_CHECKS)

__all__ = ["CHECKS", "Contract", "ContractError"]


class Contract(Case):
    """One small call of a constructor, and the checks that it must pass.

    Give it data that determine every parameter well, such as a hundred simulated sites.

    Args:
        constructor: A function with `@constructor`, or its name.
        arguments: Its arguments by name, with data frames for tables.
        without: The checks of what the model does not offer, such as "predictions".
        predictions: The keywords of each call of `fit.predict` to check.
        shown: From a fit and its figure's first axes, the numbers that the figure must hold.
        normal_intervals: Whether a short interval is about as wide as a normal one.
        keeps_shape: Whether simulated data have the shape of the real ones.
    """

    def check(self, *names: str) -> None:
        """Run these checks, or all. A `ContractError` says what broke, and how to mend it."""
        for name in (*names, *self.without):
            one_of(name, "A check", CHECKS)
        constructor = self.name
        if not names:
            names = tuple(name for name in CHECKS if name not in self.without)
            names = names if self.is_model else ("command",)
        failures: dict[str, Exception] = {}
        for name in names:
            try:
                _CHECKS[name](self)
            except Exception as error:  # the author's code can raise anything
                failures[name] = error
                if name in _FOUNDATIONS:
                    break
        if failures:
            lines = [f"- {name}: {_explained(name, error)}" for name, error in failures.items()]
            message = "\n".join([f"{constructor} breaks the contract.", *lines])
            raise ContractError(message, tuple(failures)) from next(iter(failures.values()))


def _explained(name: str, error: Exception) -> str:
    if isinstance(error, ContractError):
        return str(error)
    if isinstance(error, EcojaxError) and " model does not have " in str(error):
        return f"{error} If it is not meant to, add '{name}' to `without`."
    return f"{type(error).__name__}: {error}"
