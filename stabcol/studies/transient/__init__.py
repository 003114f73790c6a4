"""The interrupt experiment: perturbed time-accurate runs."""
