"""Fitting, uncertainty, model selection and saving, for any model."""

from typing import TypeAlias

from ecojax.inference.analysis import Result
from ecojax.inference.averages import average
from ecojax.inference.custom.constructor import custom
from ecojax.inference.fits import Fit, fit
from ecojax.inference.mcmc.posterior import Posterior
from ecojax.inference.mcmc.sampler import sample
from ecojax.inference.mcmc.term import term
from ecojax.inference.recipes import constructor
from ecojax.inference.reported import Kind, model_of
from ecojax.inference.saved import load, save
from ecojax.inference.selection import compare, likelihood_ratio

# What a model's reports take.
Fitted: TypeAlias = Fit[Kind] | Posterior[Kind]

__all__ = [
    "Fit",
    "Fitted",
    "Posterior",
    "Result",
    "average",
    "compare",
    "constructor",
    "custom",
    "fit",
    "likelihood_ratio",
    "load",
    "model_of",
    "sample",
    "save",
    "term",
]
