"""Evaluating ln L and its derivatives, for any number of problems at once."""
