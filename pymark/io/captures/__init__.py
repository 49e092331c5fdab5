"""Histories from a log with a row for each capture or visit."""
