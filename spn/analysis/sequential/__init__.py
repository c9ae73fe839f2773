"""What every simulation shares: batches, estimates and the sequential stopping rule."""
