"""The readers of mesh files. A module lists its own in `FORMATS`, and each gives a `Listing`."""
