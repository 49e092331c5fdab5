"""Posteriors by NUTS, and the likelihood as a function for the user's own JAX code."""
