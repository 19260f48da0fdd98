"""`analysis`: a table of effect sizes, with any tree, to a checked model."""

import os
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Literal

import numpy as np
from jaxtyping import Bool

from ecojax.core import EcojaxError, Info, listing, one_of
from ecojax.inference import constructor
from ecojax.meta.analysis import newick
from ecojax.meta.analysis.arrangement import plan
from ecojax.meta.analysis.levels import (
    PHYLOGENY,
    Level,
    check_levels,
    control_groups,
    groupings,
    level_of,
    outcome_terms,
    row_level,
)
from ecojax.meta.analysis.model import Details, MetaAnalysis
from ecojax.meta.analysis.outcomes import Outcomes, outcome_notes, outcomes_of, within_trials
from ecojax.meta.analysis.phylogeny import phylogenetic_level, species_column
from ecojax.meta.effect_sizes import MEASURES, MeasureName, Observed, computed_effects
from ecojax.meta.shared.known_errors import Sampling, from_matrix, grouped
from ecojax.tables import Formula, Table, TableSource, read_table
from ecojax.tables.checks import row_list

_METHODS = {"reml": "REML", "ml": "maximum likelihood", "dl": "DerSimonian-Laird", "fixed": ""}
_SYNONYMS = {"fe": "fixed", "ee": "fixed", "dersimonian-laird": "dl"}


@constructor("meta.analysis", readers={"tree": newick.tree_text})
def analysis(
    data: TableSource,
    *,
    effect: str = "yi",
    variance: str | np.ndarray = "vi",
    moderators: str = "~1",
    random: str | Sequence[str] | None = None,
    tree: str | os.PathLike | None = None,
    method: Literal["reml", "ml", "dl", "fixed"] = "reml",
    measure: MeasureName | None = None,
    columns: Mapping[str, str] | None = None,
    shared_control: str | None = None,
    correlation: float | str | None = None,
    species: str | None = None,
    evolution: Literal["brownian", "ou"] = "brownian",
    alpha: float | None = None,
    sampling_covariance: str | Mapping[str, str] | None = None,
) -> MetaAnalysis:
    """Pool effect sizes in a fixed, random, multilevel, multivariate or phylogenetic model.

    Args:
        data: A row for each effect size.
        effect: The column of effect sizes.
        variance: The column of their sampling variances, or their whole covariance matrix.
        moderators: A formula for the mean effect.
        random: Columns that each get a variance, such as study,row,species. "row" gives each row
            its own effect, and is the default. "family/genus" nests. "(0 + outcome | trial)" gives
            each trial correlated effects on several outcomes.
        tree: A Newick file or text. It adds the level "phylogeny".
        method: How to estimate the variances. "dl" is DerSimonian-Laird, and "fixed" has none.
        measure: An effect size to compute from means, counts or correlations, in place of `effect`
            and `variance`.
        columns: Your names for the columns that `measure` needs, as in treatment_mean=warmed.
        shared_control: A column whose label is the same in rows that have the same control.
        correlation: The sampling correlation of such rows, where there is no `measure` to give it.
            Without `shared_control` it is that of a trial's outcomes, and may be a column.
        species: The column that names the tree's tips, if not the one that matches most of them.
        evolution: Brownian motion along the tree, or an Ornstein-Uhlenbeck process.
        alpha: The strength of that process. It is estimated unless it is given.
        sampling_covariance: The column of the covariance of a trial's outcomes; or for each
            outcome the column of each row's covariance with it, as in growth=v1i,survival=v2i.
    """
    table = read_table(data)
    chosen = one_of(_SYNONYMS.get(str(method).lower(), str(method).lower()), "method", _METHODS)
    has_alpha = one_of(str(evolution).lower(), "evolution", ("brownian", "ou")) == "ou"
    _check_tree_options(tree, species, has_alpha, alpha)
    named = None if random is None else groupings(random, table, "random")
    terms = [] if random is None else outcome_terms(random, table)
    by_trial = _is_by_trial(bool(terms), variance, shared_control, sampling_covariance, correlation)
    of_controls = None if by_trial else correlation
    observed = _observed(table, effect, variance, measure, columns, shared_control, of_controls)
    formula = _moderator_formula(moderators)
    if named and (PHYLOGENY,) in named and (tree is not None or not table.has(PHYLOGENY)):
        if tree is None:
            raise EcojaxError("random names the phylogeny, but there is no tree. Give tree=.")
        named.remove((PHYLOGENY,))
    needed = [name for names in named or () for name in names if table.has(name)]
    needed += [name for term in terms for name in (*term.effects.columns, *term.groups)]
    phylogeny = None if tree is None else newick.parse(**newick.tree_text(tree))
    if phylogeny is not None:
        species = species or species_column(table, phylogeny, needed)
        needed.append(species)

    covariates = [name for name in formula.required if table.has(name)]
    known = ~np.isnan(observed.effects + observed.sampling.variances)
    used, notes = _complete_rows(table, known, [*observed.columns, *covariates, *needed])
    if measure is not None:
        table = table.assign({"yi": observed.effects, "vi": observed.sampling.variances})
    table, sampling = table.take(used), observed.sampling.take(used)
    sampling.check(table, variance if measure is None and isinstance(variance, str) else None)
    design = formula.design(table)
    if not design.names:
        raise EcojaxError(f"moderators='{moderators}' has no terms. Use '~ 1' for one mean.")

    levels = [level_of(table, names) for names in named or ()]
    check_levels(levels, table)
    outcomes = outcomes_of(table, terms, levels) if terms else None
    if outcomes is not None and by_trial:
        given = sampling_covariance, correlation
        sampling = within_trials(table, outcomes, sampling.variances, *given)
        sampling.check(table, None)
    if named is None and chosen != "fixed":
        levels.append(row_level(table))
    if phylogeny is not None and species is not None:
        level, tree_notes = phylogenetic_level(table, species, phylogeny)
        levels.append(level)
        notes += tree_notes
    every = [*(term.level for term in (outcomes.terms if outcomes else ())), *levels]
    _check_method(chosen, every, table, len(design.names), bool(terms))
    is_simple = named is None and phylogeny is None
    rotation, covariance = plan(sampling, levels, outcomes)
    if outcomes is not None:
        notes += _assumptions(table, outcomes, formula, bool(sampling.blocks) or by_trial)
    by_row = outcomes is not None and outcomes.cells(outcomes.trials).max() + 1 == len(table)
    if every and covariance.row_level is None and not by_row:
        notes.append("True effects do not vary within groups. Add 'row' to random to allow that.")
    if sampling.blocks:
        rows = sum(len(block.rows) for block in sampling.blocks)
        notes.append(f"{rows:,} rows in {len(sampling.blocks):,} sets share sampling error.")

    scaled = np.linalg.solve(design.factor.T, design.matrix.T)
    details = Details(
        table=table,
        effect="yi" if measure else table.resolve(effect),
        scale=MEASURES[measure].title if measure else "Effect size",
        variances=sampling.variances,
        matrix=design.matrix,
        names=design.names,
        spec=design.spec,
        levels=tuple(levels),
        alpha=alpha,
        outcomes=outcomes,
    )
    return MetaAnalysis(
        effects=observed.effects[used],
        design=scaled if rotation is None else rotation.times(scaled),
        factor=design.factor,
        rotation=rotation,
        covariance=covariance,
        method=chosen,
        variance_name=None if not levels else "tau2" if is_simple else "sigma2",
        has_alpha=has_alpha,
        terms=tuple(term.level.name for term in (outcomes.terms if outcomes else ())),
        typical=outcomes.typical_variances(sampling.variances) if outcomes else None,
        info=Info(
            title=_title(chosen, len(table), [] if is_simple else every, outcomes),
            notes=(*table.notes, *observed.notes, *notes),
            sample_size=len(table) - len(design.names) * (chosen == "reml"),
            observations=len(table),
            details=details,
        ),
    )


def _is_by_trial(
    has_outcomes: bool,
    variance: object,
    shared_control: str | None,
    covariance: object,
    correlation: object,
) -> bool:
    """Whether an option gives the sampling covariance of each trial's outcomes."""
    if covariance is None and (correlation is None or shared_control or not has_outcomes):
        return False
    if not has_outcomes:
        raise EcojaxError(
            "sampling_covariance is between a trial's outcomes. Give "
            "random='~ (0 + outcome | trial)'."
        )
    both = covariance is not None and correlation is not None
    if both or shared_control or not isinstance(variance, str):
        raise EcojaxError(
            "The sampling covariance is given twice. Keep one of sampling_covariance, correlation, "
            "shared_control and a matrix for variance."
        )
    return True


def _assumptions(table: Table, outcomes: Outcomes, formula: Formula, stated: bool) -> list[str]:
    notes = outcome_notes(outcomes)
    if outcomes.column not in map(table.resolve, formula.variables):
        notes.append(
            f"The outcomes share one mean. For one each, add {outcomes.column} to moderators."
        )
    if not stated:
        notes.append(
            "Sampling errors are taken as independent. If outcomes were measured on the same "
            "subjects, give sampling_covariance= or correlation=."
        )
    return notes


def _observed(
    table: Table,
    effect: str,
    variance: str | np.ndarray,
    measure: str | None,
    columns: Mapping[str, str] | None,
    shared_control: str | None,
    correlation: float | str | None,
) -> Observed:
    groups = control_groups(table, shared_control)
    if correlation is not None and shared_control is None:
        raise EcojaxError(
            "correlation applies to rows that share a control, or to a trial's outcomes. Give "
            "shared_control, or random='~ (0 + outcome | trial)'."
        )
    if not isinstance(variance, str) and (shared_control is not None or measure is not None):
        raise EcojaxError("variance is a whole matrix. Leave out shared_control and measure.")
    if measure is not None:
        if (effect, variance) != ("yi", "vi"):
            raise EcojaxError("measure computes the effects. Leave out effect and variance.")
        observed = computed_effects(table, measure, columns, groups)
    elif columns is not None:
        raise EcojaxError("columns names the inputs of a measure. Give measure, or leave it out.")
    elif isinstance(variance, str):
        plain = Sampling(table.numbers(variance))
        observed = Observed(table.numbers(effect), plain, (effect, variance))
    else:
        observed = Observed(table.numbers(effect), from_matrix(variance, table), (effect,))

    if shared_control is None or (correlation is None and measure not in (None, "fisher_z")):
        return observed
    if not (isinstance(correlation, Real) and -1 < correlation < 1):
        raise EcojaxError(
            "shared_control needs a measure computed from two groups, or a correlation between -1 "
            "and 1. Groups of equal size and spread have correlation=0.5."
        )
    variances = observed.sampling.variances
    errors = np.sqrt(variances.clip(0))  # negative variances are refused later, by row
    sampling = grouped(
        variances, groups, lambda rows: correlation * errors[rows, None] * errors[rows]
    )
    return observed._replace(sampling=sampling)


def _moderator_formula(text: str) -> Formula:
    formula = Formula.parse(text, name="moderators")
    if formula.left or formula.terms.has_effects or formula.terms.offsets:
        raise EcojaxError(
            f"moderators takes fixed terms only, as in '~ latitude + habitat', not '{text}'. "
            "Name the effect sizes with effect=, and groups with random=."
        )
    return formula


def _complete_rows(
    table: Table, known: Bool[np.ndarray, " rows"], columns: Sequence[str]
) -> tuple[Bool[np.ndarray, " rows"], list[str]]:
    gaps = {table.resolve(name): table.missing(name) for name in columns}
    used = known & ~np.any(list(gaps.values()), axis=0)
    if used.all():
        return used, []
    lacking = listing(name for name, gap in gaps.items() if gap.any()) or "variance"
    if not used.any():
        raise table.error(None, None, f"no row is complete. Fill in the values of {lacking}.")
    count = f"{(~used).sum():,} of {len(table):,} rows"
    return used, [f"Masked {count} for missing {lacking}: {row_list(table, ~used)}."]


def _check_tree_options(tree: object, species: str | None, has_alpha: bool, alpha: object) -> None:
    if tree is None and (species is not None or has_alpha):
        raise EcojaxError(
            "species and evolution describe a tree, but there is none. Give tree=, or name the "
            "species column in random."
        )
    if alpha is not None and not (
        has_alpha and isinstance(alpha, Real) and 0 < float(alpha) < np.inf
    ):
        raise EcojaxError(f"alpha is {alpha!r}. It must be positive, and needs evolution='ou'.")


def _check_method(
    method: str, levels: Sequence[Level], table: Table, width: int, by_outcome: bool
) -> None:
    if method == "fixed" and levels:
        raise EcojaxError("A fixed-effect model has no random levels or tree. Use method='reml'.")
    if method != "fixed" and not levels:
        raise EcojaxError("random is empty. Leave it out, or use method='fixed' for no variance.")
    by_row = [len(level.labels) == len(table) and level.relatedness is None for level in levels]
    if method == "dl" and (by_row != [True] or by_outcome):
        raise EcojaxError(
            "DerSimonian-Laird estimates one variance, among rows. Use method='reml' with other "
            "random levels or a tree."
        )
    if levels and len(table) <= width:
        raise table.error(
            None,
            None,
            f"{len(table)} effect size(s) leave nothing to estimate a variance from, after "
            f"{width} coefficient(s). Use fewer moderators, or method='fixed'.",
        )


def _title(method: str, count: int, levels: Sequence[Level], outcomes: Outcomes | None) -> str:
    if method == "fixed":
        return f"Fixed-effect meta-analysis of {count:,} effect sizes"
    kind = "Multivariate" if outcomes else "Multilevel" if levels else "Random-effects"
    of = f" of {len(outcomes.labels)} outcomes" if outcomes else ""
    sizes = listing(f"{level.name} ({len(level.labels):,})" for level in levels)
    title = f"{kind} meta-analysis of {count:,} effect sizes{of} by {_METHODS[method]}"
    return f"{title}, with levels {sizes}" if levels else title
