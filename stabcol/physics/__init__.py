"""The equations, stated once: fields, terms and coordinates (docs/architecture.md)."""
