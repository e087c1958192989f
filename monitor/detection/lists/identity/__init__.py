"""Telling new entries from those seen before, however a publisher edits or re-keys them."""
