"""The price of a probe."""
