"""The derived quantities of a multistate model, which are means over sites."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ecojax.core import Params, Quantity
from ecojax.likelihoods.sites.visits import MISSING, Histories
from ecojax.numerics import hmm
from ecojax.occupancy.multistate.likelihood import ManyStates
from ecojax.occupancy.multistate.matrices import Place, cell_key
from ecojax.occupancy.multistate.structure import Row, Structure
from ecojax.occupancy.shared.model import Labels
from ecojax.occupancy.shared.summaries import over_steps


def estimated_cells(matrices: Sequence[Sequence[Row]]) -> list[Place]:
    """Those that the structure fixes at neither 0 nor 1."""
    return [
        Place(method, state, outcome)
        for method, rows in enumerate(matrices)
        for state, row in enumerate(rows)
        for outcome in sorted(row.outcomes)
        if row.predictors
    ]


def quantities(structure: Structure, labels: Labels, seasons: Sequence[str]) -> dict[str, Quantity]:
    states, categories, methods = labels
    series = [f"{t},{s}" for s in states for t in seasons] if structure.transition else states
    moves = [
        cell_key(None, states[r], states[c]) for _, r, c in estimated_cells([structure.transition])
    ]
    seen = [
        cell_key(methods[m] if methods else None, states[r], categories[c])
        for m, r, c in estimated_cells(structure.detection)
    ]
    return {
        "projected": Quantity("unit", labels=series),
        "occupied": Quantity("unit", labels=seasons if structure.transition else None),
        "equilibrium": Quantity("unit", labels=states),
        "mean_transition": Quantity("unit", labels=moves, scored=False),
        "mean_detection": Quantity("unit", labels=seen, scored=False),
        "smoothed": Quantity("unit", labels=series, scored=False),
    }


def sums(
    process: ManyStates, params: Params, y: Histories, known: Bool[Array, "seasons sites"]
) -> dict[str, tuple[Array, Array]]:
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
            (made & (process.method == m)).astype(float) for m in range(len(structure.detection))
        ]
        totals = [(chances[state][category] * visits[m]).sum() for m, state, category in cells]
        found["mean_detection"] = jnp.stack(totals), jnp.stack([visits[m].sum() for m, *_ in cells])
    if not (cells := estimated_cells([structure.transition])):
        return found
    steps = weights[1:]
    moves = [[over_steps(chance, steps) for chance in row] for row in chain.transition]
    found["mean_transition"] = jnp.stack([moves[r][c].sum() for _, r, c in cells]), steps.sum()
    if (lasting := structure.lasting_state()) is not None:
        rates = [[jnp.where(known[1], rate, 1) for rate in row] for row in moves]
        found["equilibrium"] = (stationary(rates, lasting) * steps[0]).sum(1), steps[0].sum()
    return found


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
