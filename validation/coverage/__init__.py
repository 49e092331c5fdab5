"""How often 95% intervals hold the value that was simulated, for every type in the registry."""
