"""The program `mark` that RMark calls. None of it is public.

It stands outside `pymark`, whose import takes seconds, and imports only the standard library
until a model is to be fitted in this very process.
"""
