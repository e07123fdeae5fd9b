"""Estimating a model's parameters from measurements."""
