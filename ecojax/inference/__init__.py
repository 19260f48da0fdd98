"""Fitting, uncertainty, model selection and saving, for any model."""

from ecojax.inference.averaging import average
from ecojax.inference.custom_model import custom
from ecojax.inference.fitting import fit
from ecojax.inference.mcmc.posterior import Posterior
from ecojax.inference.mcmc.sampling import sample
from ecojax.inference.mcmc.term import term
from ecojax.inference.recipes import constructor
from ecojax.inference.result import Fit
from ecojax.inference.saving import load, save
from ecojax.inference.selection import compare, likelihood_ratio

__all__ = [
    "Fit",
    "Posterior",
    "average",
    "compare",
    "constructor",
    "custom",
    "fit",
    "likelihood_ratio",
    "load",
    "sample",
    "save",
    "term",
]
