"""Integrating random effects out of the likelihood."""
