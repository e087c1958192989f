"""Processes for slow or untrusted work: `pool` starts and ends them, `child` is what they run."""
