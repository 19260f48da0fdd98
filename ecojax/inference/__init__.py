"""Fitting, uncertainty, model selection and saving, for any model."""
