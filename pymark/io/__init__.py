"""Text and files to tables and back."""

from pymark.io.captures.history_builder import build_histories
from pymark.io.history_reader import convert_inp, read_histories
from pymark.io.inp.inp_writer import write_inp
from pymark.io.layouts.recovery_matrix import recovery_histories

__all__ = ["build_histories", "convert_inp", "read_histories", "recovery_histories", "write_inp"]
