"""Reads a baseline, of fish or of allele counts, as the copies of each allele in each stock."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ecojax.fisheries.stock_mixture.genotypes import Calls, find_loci, read_calls
from ecojax.tables import Table
from ecojax.tables.checks import row_name

_COUNTED = ("locus", "allele", "count")


@dataclass(frozen=True, eq=False)
class Locus:
    """What the baseline's `rows` say of one locus, each for so many `copies`."""

    calls: Calls
    rows: Int[np.ndarray, " rows"]
    copies: Float[np.ndarray, " rows"]

    def counts(
        self, stocks: Int[np.ndarray, " table"], alleles: Sequence[str]
    ) -> Float[np.ndarray, "stocks alleles"]:
        found = np.zeros((stocks.max() + 1, len(alleles) + 1))  # the last is for missing copies
        np.add.at(found, (stocks[self.rows, None], self.calls.among(alleles)), self.copies[:, None])
        return found[:, :-1]


class Baseline:
    """`names` are its loci. One is read only when asked for, so that others may be anything."""

    def __init__(
        self, table: Table, taken: Collection[str | None], haploid: Collection[str]
    ) -> None:
        self.table, self.taken, self.haploid = table, taken, haploid
        self.is_counted = all(map(table.has, _COUNTED))
        self.layout = {} if self.is_counted else find_loci(table, taken, haploid)
        self.names = table.labels("locus").levels if self.is_counted else tuple(self.layout)

    def read(self, loci: Sequence[str], stock: str, missing: str | None) -> Mapping[str, Locus]:
        table, rows = self.table, np.arange(len(self.table))
        if not self.is_counted:
            calls = (read_calls(table, self.layout[n], n in self.haploid, missing) for n in loci)
            return {n: Locus(c, rows, np.ones(len(rows))) for n, c in zip(loci, calls, strict=True)}
        copies, codes = table.numbers("count", required=True), table.labels("locus").codes
        message = "{} is not a number of copies. Multiply frequencies by the copies sampled."
        table.refuse((copies < 0) | (copies % 1 != 0), "count", message)
        keys = pd.MultiIndex.from_arrays([table.labels(n).codes for n in (stock, *_COUNTED[:2])])
        table.refuse(keys.duplicated(), "allele", "the stock has '{}' twice here. Give its total.")
        found = {}
        for name in loci:
            own = rows[codes == self.names.index(name)]
            found[name] = Locus(
                read_calls(table.take(own), ("allele",), True, missing), own, copies[own]
            )
        return found


def membership(table: Table, stock: str, groups: str) -> Float[np.ndarray, "groups stocks"]:
    """Which stocks are in each reporting group."""
    stocks, own = table.labels(stock).codes, table.labels(groups).codes
    first = np.unique(stocks, return_index=True)[1]
    for row in np.flatnonzero(own != own[first[stocks]]):
        raise table.error(
            int(row),
            groups,
            f"the stock is in another group in {row_name(table, first[stocks[row]])}. Give each "
            "stock one group.",
        )
    return (np.arange(own.max() + 1)[:, None] == own[first]).astype(float)
