"""The search of the right half-plane (docs/search.md)."""
