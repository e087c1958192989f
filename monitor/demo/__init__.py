"""The real daemon against built-in publishers whose true rates are known."""
