"""The input files of Program MARK."""
