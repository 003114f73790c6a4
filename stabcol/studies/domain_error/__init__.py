"""The effect on λ of moving the `far` boundaries to infinity (docs/doubt.md)."""
