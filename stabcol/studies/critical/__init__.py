"""Where the flow loses stability."""
