"""Processes for slow or untrusted work, under limits of time and memory.

`pool` starts them and sends them calls. `child` is the program that each one runs.
"""
