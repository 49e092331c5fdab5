"""The kinds of observation. A new one is a file here, with a subclass of `Observation`."""
