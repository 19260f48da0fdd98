"""What the author of a new model needs."""

from ecojax.core import Info, Params, Scalar, Standardised, number, one_of, whole_number
from ecojax.core.figures import COLOURS, literal, panels
from ecojax.core.verbs import GOODNESS_OF_FIT, PLOT, PREDICT, RESIDUALS
from ecojax.inference import constructor
from ecojax.inference.analysis import Result
from ecojax.kit.contract import CHECKS, Contract, ContractError
from ecojax.predictors import Predictor, PredictorSpec, effect_pairs, learn_predictor
from ecojax.predictors.figures import draw_estimates
from ecojax.predictors.grid import Grid
from ecojax.predictors.model import FormulaModel, Values
from ecojax.predictors.parts import Part
from ecojax.tables import Formula, Table, TableSource, read_table

__all__ = [
    "CHECKS",
    "COLOURS",
    "GOODNESS_OF_FIT",
    "PLOT",
    "PREDICT",
    "RESIDUALS",
    "Contract",
    "ContractError",
    "Formula",
    "FormulaModel",
    "Grid",
    "Info",
    "Params",
    "Part",
    "Predictor",
    "PredictorSpec",
    "Result",
    "Scalar",
    "Standardised",
    "Table",
    "TableSource",
    "Values",
    "constructor",
    "draw_estimates",
    "effect_pairs",
    "learn_predictor",
    "literal",
    "number",
    "one_of",
    "panels",
    "read_table",
    "whole_number",
]
