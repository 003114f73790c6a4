"""`transient`: simulate the flow, disturb it once it is steady, and see where it goes."""
