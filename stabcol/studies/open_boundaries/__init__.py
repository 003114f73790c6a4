"""What the open boundaries do to a mode that grows (docs/doubt.md)."""
