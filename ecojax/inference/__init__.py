"""Fitting, uncertainty, model selection and saving, for any model."""

from ecojax.inference.averaging import average
from ecojax.inference.custom_model import custom
from ecojax.inference.fitting import fit
from ecojax.inference.recipes import constructor
from ecojax.inference.result import Fit
from ecojax.inference.saving import load, save
from ecojax.inference.selection import compare, likelihood_ratio

__all__ = [
    "Fit",
    "average",
    "compare",
    "constructor",
    "custom",
    "fit",
    "likelihood_ratio",
    "load",
    "save",
]
