"""An audit on plant-like models drawn at random, whose values are known by construction."""
