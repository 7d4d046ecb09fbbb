"""Estimate a model's parameters from dwell times or raw traces. docs/fitting.md has the methods.

``requests`` turns the user's arguments into a ``Problem``. ``maximum_likelihood`` or ``moments`` turns that into an
``Estimate``. The two together are a ``FittedModel``.
"""
