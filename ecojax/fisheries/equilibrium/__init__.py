"""Stock-recruit curves, and the reference points of an age-structured stock in equilibrium."""

from ecojax.fisheries.equilibrium.recruitment_setup import stock_recruit
from ecojax.fisheries.equilibrium.stocks import AgeStock, stock_at_age
from ecojax.fisheries.equilibrium.sustainable import Msy, msy
from ecojax.fisheries.equilibrium.yields import PerRecruit, per_recruit

__all__ = ["AgeStock", "Msy", "PerRecruit", "msy", "per_recruit", "stock_at_age", "stock_recruit"]
