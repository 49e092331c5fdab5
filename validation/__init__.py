"""Checks that take too long for the tests, each of which has a nox session."""
