"""From field data to lifetime distributions."""
