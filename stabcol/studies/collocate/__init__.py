"""The rightmost eigenvalue's statistics under random perturbations."""
