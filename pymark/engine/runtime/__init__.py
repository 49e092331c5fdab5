"""Compiling kernels, keeping them, and running them on a device."""
