"""How fast and when each target publishes."""
