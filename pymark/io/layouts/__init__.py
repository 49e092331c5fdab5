"""The ways in which a table holds histories, nests or recoveries."""
