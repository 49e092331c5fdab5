"""Finding optima: starts, steps, second tries and profiles."""
