"""What the model alone tells: bounds, invariants, what can affect a metric, and time scales."""
