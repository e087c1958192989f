"""Processes for slow or untrusted work, under limits of time and memory. Start at `pool`."""
