"""Mercury's projects and scripts."""
