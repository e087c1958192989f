"""Watch feeds and HTTP endpoints on a fixed probe budget."""

__version__ = "0.1.0"
