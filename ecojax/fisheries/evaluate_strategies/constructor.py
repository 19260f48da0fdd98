"""Management strategy evaluation: every rule on every operating model."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

from ecojax.core import EcojaxError, number
from ecojax.core.devices import Devices
from ecojax.core.intervals import quantile
from ecojax.fisheries.evaluate_strategies.loop import run_scenarios
from ecojax.fisheries.evaluate_strategies.result import Evaluation
from ecojax.fisheries.evaluate_strategies.store import ScenarioShelf
from ecojax.fisheries.evaluate_strategies.weights import Weights, check_years, model_weights
from ecojax.fisheries.operating_model.cases import Case, Paths
from ecojax.fisheries.operating_model.constructor import (
    describes_a_stock,
    operating_model,
)
from ecojax.fisheries.operating_model.result import OperatingModel
from ecojax.fisheries.rules.constructor import Rule, as_rule
from ecojax.inference import constructor
from ecojax.studies.replicates import Driver, repeated

Models: TypeAlias = OperatingModel | Mapping[str, OperatingModel]

_MANY = 0.05  # the share of failed refits that calls for a remedy


@constructor("fisheries.evaluate_strategies", tables=())
def evaluate_strategies(
    models: Models,
    rules: Rule | str | Sequence[Rule | str] | Mapping[str, Rule | str],
    *,
    years: int = 30,
    replicates: int = 1000,
    seed: int = 0,
    lag: int = 0,
    interval: int = 1,
    limit: float = 0.2,
    level: float = 0.9,
    weights: Weights = None,
    cores: int | None = None,
    path: str | os.PathLike | None = None,
    client: Any = None,
    devices: Devices = None,
    progress: bool | None = None,
) -> Evaluation:
    """Try harvest rules on operating models in a closed loop, with common random numbers.

    Args:
        models: An operating model or its stock, or a mapping from labels to those.
        rules: One rule, a list, or a mapping from labels to rules. A rule is one of
            `fisheries.rules`, a function, or text such as 'constant_catch(80)'.
        years: How many years the rules manage the stock.
        replicates: How many futures to simulate for each model and rule.
        seed: Seeds them.
        lag: The years between a survey and the quota that comes from it.
        interval: The years between decisions.
        limit: Blim, the biomass to stay above, as a share of B0.
        level: The share of the replicates between `lower` and `upper`.
        weights: How plausible each model is, for the results in `pooled`: numbers by label, or
            'equal'. 'likelihood', 'AIC', 'AICc' and 'BIC' take them from fits to the same data.
        cores: How many to use. The default is all.
        path: A folder in which to keep finished replicates. The same call goes on from them,
            and more replicates, models or rules add to them.
        client: Run on Dask: "local", a number of local workers, a scheduler's address or a client.
        devices: Share the replicates between this many of JAX's devices, or a list of them.
        progress: Whether to show a progress bar. By default it shows in terminals and notebooks.
    """
    quantile(level)
    worlds, labelled = labelled_models(models), _labelled_rules(rules)
    limit, driver = number(limit, "limit", 0, 1, ends=False), Driver.of(cores, devices, client)
    chances, on_weights = (None, []) if weights is None else model_weights(weights, worlds)
    if chances is not None:
        check_years(chances, worlds)
    cases = {k: model.cases(years, replicates, seed, lag, interval) for k, model in worlds.items()}
    scenarios = {
        (model, label): (rule.procedure, under(rule, cases[model]))
        for model in worlds
        for label, rule in labelled.items()
    }
    years, replicates, shelves = int(years), int(replicates), {}

    def cases_of(model: str, label: str, count: int) -> Case:
        return under(labelled[label], worlds[model].cases(years, count, seed, lag, interval))

    if path is not None:
        header = {"seed": int(seed), "years": years, "lag": int(lag), "interval": int(interval)}
        opened = ScenarioShelf.open(path, header, [f"{r!r} on {m!r}" for m, r in scenarios])
        shelves = dict(zip(scenarios, opened.values(), strict=True))
        for key, shelf in shelves.items():
            shelf.claim(labelled[key[1]], scenarios[key][1], partial(cases_of, *key))
    with driver.started(replicates * len(scenarios), progress, "Simulating") as driver:
        paths = run_scenarios(scenarios, driver, shelves)
    notes = [n for k, m in worlds.items() for n in m.notes_on(cases[k].truth, seed, f"'{k}'")]
    return Evaluation(
        title=f"Strategy evaluation: {replicates:,} replicates of {years} years, "
        f"with Blim at {limit:g} B0",
        notes=tuple(dict.fromkeys([*notes, *on_weights, *_failure_notes(paths, labelled)])),
        paths=paths,
        models=worlds,
        rules=labelled,
        years=years,
        replicates=replicates,
        seed=int(seed),
        limit=limit,
        level=level,
        weights=chances,
    )


def under(rule: Rule, cases: Case) -> Case:
    """The replicates with this rule's parameters."""
    if rule.name == "level_and_trend" and cases.advice[0] == 0:
        raise EcojaxError(
            "level_and_trend scales the last catch, which is zero here. Give the operating model "
            "one to start from, as in lead_in=[50]."
        )
    return replace(cases, parameters=repeated(dict(rule.parameters), len(cases.q)))


def labelled_models(models: object) -> dict[str, OperatingModel]:
    if isinstance(models, OperatingModel):
        return {"base": models}
    if isinstance(models, list | tuple) or (isinstance(models, Mapping) and not models):
        raise EcojaxError("Give one operating model, or label several: {'base': a, 'poor': b}.")
    if not isinstance(models, Mapping) or describes_a_stock(models):
        return {"base": operating_model(models)}
    return {
        str(label): model if isinstance(model, OperatingModel) else operating_model(model)
        for label, model in models.items()
    }


def _failure_notes(
    scenarios: Mapping[tuple[str, str], Paths], rules: Mapping[str, Rule]
) -> Iterator[str]:
    for (model, label), paths in scenarios.items():
        failures, decisions, rule = paths["failed"].sum(), paths["decided"].sum(), rules[label]
        if not failures:
            continue
        refits, fallback = rule.name == "refit", rule.parameters["fallback"]
        what = "refits failed" if refits else "decisions gave no valid catch"
        then = "stayed as it was" if fallback == 1 else f"was {fallback:g} times the last"
        remedy = " Give r and K priors, or the operating model a lead_in with contrast."
        yield (
            f"'{label}' on '{model}': {failures:,} of {decisions:,} {what}, in "
            f"{paths['failed'].any(1).sum():,} of the replicates. The advice then {then}."
            + (remedy if refits and failures > _MANY * decisions else "")
        )


def _labelled_rules(rules: object) -> dict[str, Rule]:
    if isinstance(rules, Mapping):
        pairs = [(str(label), as_rule(rule)) for label, rule in rules.items()]
    else:
        listed = rules if isinstance(rules, list | tuple) else [rules]
        made = ((given, as_rule(given)) for given in listed)
        pairs = [(given if isinstance(given, str) else repr(rule), rule) for given, rule in made]
    if not pairs:
        raise EcojaxError("There is no rule. Give one, as in fisheries.rules.hockey_stick().")
    labels = [label for label, _ in pairs]
    for label in (label for label in labels if labels.count(label) > 1):
        raise EcojaxError(f"Two rules are labelled '{label}'. Give a mapping from labels to rules.")
    return dict(pairs)
