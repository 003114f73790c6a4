"""Branches of steady flows as a parameter varies: their folds, and their neutral points."""
