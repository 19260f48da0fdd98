"""The multistate model as the engine sees it. Its derived quantities are means over sites."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations, product

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ecojax.core import Flaw, Params, Quantity
from ecojax.core.changes import CHANGES, changes
from ecojax.core.model import Links
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.numerics import hmm
from ecojax.occupancy.multistate.likelihood import ManyStates, Misclassified, Row, predictors_of
from ecojax.occupancy.multistate.matrices import Place, cell_key
from ecojax.occupancy.shared.model import PLANNED, SiteModel, over_steps

_FARTHEST = 2.5  # a start, on the logit scale
_NEVER = 1e-12
_SWAPPED = (
    "Two states have swapped their labels: each is recorded as the other more often than as "
    "itself. Add a zero to detection_matrix, or a method that cannot err."
)


class Multistate(SiteModel):
    """Occupancy with any number of states and of categories of observation."""

    process: ManyStates

    def levels(self) -> dict[str, float]:
        return starting_levels(self, self.process)

    def sums(self, params: Params) -> dict[str, tuple[Array, Array]]:
        process, y, known = self.process, self.y, self.known
        structure, chain, weights = process.structure, process.chain(params), known.astype(float)
        projected = (jnp.stack(hmm.project(chain, len(y))) * weights).sum(-1)
        smoothed = (jnp.stack(process.smoothed_states(params, y)) * weights).sum(-1)
        found = {
            "projected": (projected, weights.sum(1)),
            "occupied": (projected[1:].sum(0), weights.sum(1)),
            "smoothed": (smoothed, weights.sum(1)),
        }
        if cells := estimated_cells(structure.detection):
            chances, made = process.visit_chances(params), (y != MISSING) & known[0]
            visits = [
                (made & (process.method == m)).astype(float)
                for m in range(len(structure.detection))
            ]
            totals = [(chances[state][category] * visits[m]).sum() for m, state, category in cells]
            found["mean_detection"] = (
                jnp.stack(totals),
                jnp.stack([visits[m].sum() for m, *_ in cells]),
            )
        if not (cells := estimated_cells([structure.transition])):
            return found
        steps = weights[1:]
        moves = [[over_steps(chance, steps) for chance in row] for row in chain.transition]
        found["mean_transition"] = jnp.stack([moves[r][c].sum() for _, r, c in cells]), steps.sum()
        if (lasting := structure.lasting_state()) is not None:
            rates = [[jnp.where(known[1], rate, 1) for rate in row] for row in moves]
            found["equilibrium"] = (stationary(rates, lasting) * steps[0]).sum(1), steps[0].sum()
        return found

    def derived(self, params: Params) -> dict[str, Array]:
        found = super().derived(params)
        return found | (changes(found["occupied"]) if self.process.is_dynamic else {})

    def coefficient_links(self) -> Links:
        """A predictor that rows share with different other outcomes gives no one probability."""
        structure = self.process.structure
        found = defaultdict(set)
        for rows in ([structure.initial], structure.transition, *structure.detection):
            for row in rows:
                alone = row.conditional or len(row.predictors) == 1
                for name in row.predictors:
                    found[name].add("logit" if alone else tuple(sorted(row.predictors)))
        return {name: links.pop() for name, links in found.items() if len(links) == 1}

    def quantities(self) -> dict[str, Quantity]:
        structure, seasons = self.process.structure, self.info.details.grid.seasons
        states, categories, methods = self.info.details.labels
        series = [f"{t},{s}" for s in states for t in seasons] if structure.transition else states
        moves = [
            cell_key(None, states[r], states[c])
            for _, r, c in estimated_cells([structure.transition])
        ]
        seen = [
            cell_key(methods[m] if methods else None, states[r], categories[c])
            for m, r, c in estimated_cells(structure.detection)
        ]
        return {
            "projected": Quantity("unit", labels=series),
            "occupied": Quantity("unit", labels=seasons if structure.transition else None),
            **(CHANGES if structure.transition else {}),
            "equilibrium": Quantity("unit", labels=states),
            "mean_transition": Quantity("unit", labels=moves, scored=False),
            "mean_detection": Quantity("unit", labels=seen, scored=False),
            "smoothed": Quantity("unit", labels=series, scored=False),
        } | super().quantities()

    def flaws(self, params: Params, unaided: Mapping[str, Array]) -> Sequence[Flaw]:
        """Two states that can be recorded in all the same ways can exchange their meanings."""
        structure = self.process.structure
        possible = structure.detectable()
        pairs = [
            (one, other)
            for one, other in combinations(range(structure.states), 2)
            if (possible[:, one] == possible[:, other]).all()
        ]
        if not pairs:
            return ()
        rows, made = self.process.visit_chances(params), self.y != MISSING

        def recorded(state: int, seen: int) -> Array:
            chances = [
                p for category, p in rows[state].items() if structure.ranks[category] == seen
            ]
            return jnp.where(made, sum(chances), 0).sum()

        swapped = [
            recorded(a, b) + recorded(b, a) > recorded(a, a) + recorded(b, b) for a, b in pairs
        ]
        detection = predictors_of(row for matrix in structure.detection for row in matrix)
        return [Flaw(jnp.array(swapped).any(), _SWAPPED, detection)]

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        advice = super().advice(params, flat)
        if any(name.endswith("]:Intercept") for name in flat):
            advice.append(
                "If something never happens in these data, make its cell a structural zero, as in "
                "transition={'0>2': 0}, or let cells share their coefficients."
            )
        return advice


def estimated_cells(matrices: Sequence[Sequence[Row]]) -> list[Place]:
    """Those that the structure fixes at neither 0 nor 1."""
    return [
        Place(method, state, outcome)
        for method, rows in enumerate(matrices)
        for state, row in enumerate(rows)
        for outcome in sorted(row.outcomes)
        if row.predictors
    ]


def stationary(rates: Sequence[Sequence[Array]], lasting: int) -> Float[Array, "states sites"]:
    """The equilibrium of transition rates, whose scale and diagonal do not matter.

    States are removed one by one, and their flows passed on, until only `lasting` is left
    (Grassmann, Taksar and Heyman 1985). Nothing is subtracted, so small rates lose no precision.
    """
    order = sorted(range(len(rates)), key=lambda state: state != lasting)
    flows = {(i, j): rates[i][j] for i in order for j in order if i != j}
    for count in range(len(order) - 1, 0, -1):
        kept, removed = order[:count], order[count]
        leaving = sum(flows[removed, j] for j in kept)
        for i in kept:
            flows[i, removed] /= leaving
            for j in (j for j in kept if j != i):
                flows[i, j] += flows[i, removed] * flows[removed, j]
    shares = {lasting: jnp.ones_like(rates[0][0])}
    for state in order[1:]:
        shares[state] = jnp.asarray(sum(share * flows[i, state] for i, share in shares.items()))
    stacked = jnp.stack([shares[state] for state in sorted(shares)])
    return stacked / stacked.sum(0)


def starting_levels(model: SiteModel, process: Misclassified) -> dict[str, float]:
    """From one round of assigning the sites to states and counting.

    The first guess is that a visit mostly records the true state, or one next to it. That also
    gives the states their labels, where the likelihood would allow them to swap.
    """
    structure, y = process.structure, np.asarray(model.y)
    if PLANNED in model.info.notes:
        y = np.full_like(y[..., :1], MISSING)
    method = np.asarray(process.method)[..., : y.shape[-1]]
    distances = np.subtract.outer(np.arange(structure.states), structure.ranks)
    guess = structure.detectable() * np.maximum(np.exp(-(distances**2.0)), 0.01)
    guess /= guess.sum(-1, keepdims=True)

    kinds = list(product(range(len(guess)), range(len(structure.ranks))))
    counts = np.array([((method == m) & (y == c)).sum(1, dtype=np.int32) for m, c in kinds])
    logs = np.log(np.maximum(guess, _NEVER)).swapaxes(0, 1).reshape(structure.states, -1)
    logs = np.tensordot(logs, counts, 1)
    shares = np.exp(logs - logs.max(0))
    shares *= counts.any(0) / shares.sum(0)

    over_cells = (1, 2), (1, 2)
    moves = np.tensordot(shares[:, :-1], shares[:, 1:], over_cells) + 1 + np.eye(len(shares))
    seen = np.tensordot(shares, counts, over_cells).reshape(len(shares), len(guess), -1)
    rows = [(structure.initial, shares[:, 0].sum(1) + 1)]
    rows += zip(structure.transition, moves, strict=False)
    for matrix, weights in zip(structure.detection, seen.swapaxes(0, 1) + guess, strict=True):
        rows += zip(matrix, weights, strict=True)
    found = defaultdict(list)
    for row, weights in rows:
        for name, logit in zip(row.predictors, row.logits(weights), strict=True):
            found[name].append(np.clip(logit, -_FARTHEST, _FARTHEST))
    return {name: float(np.mean(logits)) for name, logits in found.items()}
