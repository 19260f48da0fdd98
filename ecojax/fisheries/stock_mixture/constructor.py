"""`stock_mixture`: the genotypes of a catch and of a baseline in, a checked model out."""

from collections.abc import Mapping, Sequence

import numpy as np

from ecojax.core import EcojaxError, Info, listing, one_of, positive, suggestion
from ecojax.fisheries.stock_mixture.baseline import Baseline, Locus, membership
from ecojax.fisheries.stock_mixture.genotypes import Calls, Layout, find_loci, read_calls
from ecojax.fisheries.stock_mixture.likelihood import log_chances
from ecojax.fisheries.stock_mixture.model import Details, StockMixture, rough_shares
from ecojax.inference import constructor
from ecojax.tables import Table, TableSource, read_table
from ecojax.tables.cells import natural_key
from ecojax.tables.checks import named_column, optional_column, row_list

_FORMS = (
    "A locus is a column of genotypes such as 120/124 or AG, or two columns such as Ots1 and "
    "Ots1.1. Name a column of haplotypes in haploid=."
)
_ENOUGH = 10  # copies, to tell that two tables name their alleles differently


@constructor("fisheries.stock_mixture", tables=("data", "baseline"))
def stock_mixture(
    data: TableSource,
    baseline: TableSource,
    *,
    stock: str = "stock",
    groups: str | None = None,
    fish: str | None = "fish",
    loci: Sequence[str] | None = None,
    haploid: Sequence[str] = (),
    missing: str | None = None,
    reference: str | None = None,
    concentration: float | None = None,
    planned: bool = False,
) -> StockMixture:
    """The share of each stock in a mixed catch, from genotypes.

    Args:
        data: A row for each fish of the catch, with its genotypes.
        baseline: The same for fish of known stock; or counts, in columns locus, allele and count.
        stock: The baseline's column of stocks.
        groups: Its column of reporting groups, such as regions, whose shares are wanted too.
        fish: The column that names the fish of the catch, if there is one.
        loci: The loci to use. The default is all that both tables have.
        haploid: The columns with one allele for each fish, such as a mitochondrial haplotype.
        missing: An allele that stands for no call, such as 0.
        reference: The stock to which the coefficients compare the others. The default is the
            commonest in the catch.
        concentration: Of each stock in the Dirichlet prior of `ej.sample`. The default is 1 over
            their number.
        planned: The genotypes are yet to be simulated, and `data` only has a row for each fish.
    """
    table, known = read_table(data), read_table(baseline)
    if not len(table):
        raise table.error(None, None, "there are no fish. Give a row for each.")
    stock, fish = named_column(known, stock, "stock"), optional_column(table, fish, "fish") or fish
    groups = None if groups is None else named_column(known, groups, "groups")
    stocks, missing = known.labels(stock), None if missing is None else str(missing)
    if len(stocks.levels) < 2:
        raise known.error(None, stock, "a mixture needs two stocks or more. Add the others' fish.")
    haploid = _names(haploid)
    source = Baseline(known, (stock, groups, fish), haploid)
    layout = {} if planned else find_loci(table, (stock, groups, fish), haploid)
    chosen, notes = _chosen_loci(table, layout, source, _names(loci or ()), haploid, planned)
    read = source.read(chosen, stock, missing)
    if planned:
        calls = {n: _placeholders(read[n].calls, len(table), n in haploid) for n in chosen}
    else:
        layout = {name: layout[name] for name in chosen}
        calls = {name: read_calls(table, layout[name], name in haploid, missing) for name in chosen}
    _check_zeros(table, layout, calls, read, haploid)

    alleles = {
        name: tuple(sorted({*calls[name].alleles, *read[name].calls.alleles}, key=natural_key))
        for name in chosen
    }
    counts = np.zeros((len(stocks.levels), len(chosen), max(map(len, alleles.values()))))
    prior = np.zeros(counts.shape[1:])
    for place, (name, own) in enumerate(alleles.items()):
        counts[:, place, : len(own)] = read[name].counts(stocks.codes, own)
        if not counts[:, place].any():
            raise known.error(None, None, f"no fish is typed at {name}. Leave it out, with loci=.")
        prior[place, : len(own)] = 1 / len(own)
    genotypes = np.stack([calls[name].among(own) for name, own in alleles.items()], 1)
    genotypes = genotypes.astype(np.int16)
    notes += _baseline_notes(known, stock, chosen, counts)
    if not planned:
        notes += _catch_notes(table, layout, genotypes, counts, haploid)

    chances, size = log_chances(genotypes, counts + prior), len(stocks.levels)
    if reference is not None:
        first = stocks.levels.index(one_of(str(reference), "reference", stocks.levels))
    else:
        first = 0 if planned else int(rough_shares(np.asarray(chances)).argmax())
    notes.append(
        f"Each ratio is a stock's share over that of {stocks.levels[first]}. The errors of the "
        "shares include that of the baseline, and those of the ratios do not."
    )
    typed = int((genotypes >= 0).any((1, 2)).sum())
    title = (
        f"Stock mixture: {typed:,} fish, {size} stocks, {len(chosen):,} loci ({listing(chosen, 4)})"
    )
    names = () if groups is None else known.labels(groups).levels
    details = Details(table, layout, alleles, haploid, missing, stocks.levels, names, first, fish)
    strength = 1 / size if concentration is None else positive(concentration, "concentration")
    return StockMixture(
        genotypes=genotypes,
        counts=counts,
        prior=prior,
        log_chances=chances,
        others=np.delete(np.eye(size), first, axis=1),
        membership=None if groups is None else membership(known, stock, groups),
        concentration=np.asarray(strength),
        info=Info(title, (*table.notes, *known.notes, *notes), typed, typed, details),
    )


def _names(given: str | Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys([given] if isinstance(given, str) else map(str, given)))


def _chosen_loci(
    table: Table,
    layout: Layout,
    source: Baseline,
    loci: tuple[str, ...],
    haploid: tuple[str, ...],
    planned: bool,
) -> tuple[list[str], list[str]]:
    """The loci in use, and notes of all that looks like one and is not."""
    sides = [(source.table, source.names), *[(table, tuple(layout))] * (not planned)]
    for own, names in sides:
        if not names:
            raise own.error(None, None, f"there are no loci. {_FORMS}")
        for name in (name for name in (*loci, *haploid) if name not in names):
            raise own.error(
                None, None, f"there is no locus '{name}'. {suggestion(name, names)} {_FORMS}"
            )
    if loci or planned:
        return list(dict.fromkeys([*(loci or source.names), *haploid])), []
    chosen = [name for name in source.names if name in layout]
    if not chosen:
        raise EcojaxError(
            f"The catch has the loci {listing(layout, 4)}, and the baseline "
            f"{listing(source.names, 4)}. Name them alike."
        )
    notes = []
    if lone := [name for _, names in sides for name in names if name not in chosen]:
        notes.append(f"Loci that only one table has, and that are not used: {listing(lone)}.")
    read = {column for own in (layout, source.layout) for pair in own.values() for column in pair}
    both = [name for name in table.columns if name in source.table.columns and name not in read]
    if others := [name for name in both if name not in source.taken]:
        notes.append(f"Columns of both tables that are not read as loci: {listing(others)}.")
    return chosen, notes


def _placeholders(calls: Calls, count: int, haploid: bool) -> Calls:
    return Calls(calls.alleles[:1], np.tile([0, -haploid], (count, 1)))


def _check_zeros(
    table: Table,
    layout: Layout,
    calls: Mapping[str, Calls],
    read: Mapping[str, Locus],
    haploid: tuple[str, ...],
) -> None:
    """Many programs write no call as 0/0, and others number their alleles from 0."""
    diploid = [name for name in calls if name not in haploid]
    zeros = {name: calls[name].among(["0"], 1) for name in diploid}
    theirs = [read[name].calls.among(["0"], 1) for name in diploid]
    if any((np.sort(codes) == [0, 1]).all(1).any() for codes in (*zeros.values(), *theirs)):
        return
    remedy = "is never beside another, so it seems to stand for no call. Give missing='0'."
    for name in layout.keys() & diploid:
        table.refuse((zeros[name] == 0).all(1), layout[name][0], f"the allele 0 {remedy}")
    for name, codes in zip(diploid, theirs, strict=True):
        if (codes == 0).all(1).any():
            raise EcojaxError(f"In the baseline, the allele 0 of {name} {remedy}")


def _baseline_notes(table: Table, stock: str, loci: list[str], counts: np.ndarray) -> list[str]:
    stocks, untyped = table.labels(stock), counts.sum(-1) == 0
    message = "no fish of '{}' is typed at any locus. Fill them in, or remove the stock."
    table.refuse(untyped.all(1)[stocks.codes], stock, message)
    if not untyped.any():
        return []
    pairs = listing(f"{stocks.levels[s]} at {loci[place]}" for s, place in np.argwhere(untyped))
    return [f"Every allele is taken as equally likely where the baseline has no fish: {pairs}."]


def _catch_notes(
    table: Table,
    layout: Layout,
    genotypes: np.ndarray,
    counts: np.ndarray,
    haploid: tuple[str, ...],
) -> list[str]:
    called, notes = genotypes >= 0, []
    if not called.any():
        raise table.error(None, None, "no fish is typed. Fill them in, or give planned=True.")
    new = called & (counts.sum(0) == 0)[np.arange(len(layout))[:, None], genotypes]
    for place, (name, columns) in enumerate(layout.items()):
        if 2 * new[:, place].sum() > called[:, place].sum() >= _ENOUGH and name not in haploid:
            table.refuse(
                new[:, place].any(1),
                columns[0],
                f"the baseline lacks most of the catch's alleles at {name}, as in '{{}}'. Name "
                "them alike in both, or leave the locus out with loci=.",
            )
    if new.any():
        notes.append(
            f"Alleles that no baseline fish has are taken as rare in every stock: {new.sum():,} "
            f"copies, in {row_list(table, new.any((1, 2)), 6)}."
        )
    if (gaps := called.sum(2) == 0).any():
        notes.append(f"{gaps.sum():,} of {gaps.size:,} genotypes are missing, and masked.")
    if (blank := called.sum((1, 2)) == 0).any():
        notes.append(f"Fish with no genotype count for nothing: {row_list(table, blank, 6)}.")
    return notes
