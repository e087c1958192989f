"""Estimate how fast and when each target publishes.

The paper's estimate is items seen ÷ time watched. `paced` uses a finer one: the rate at an instant
is the target's `level` (its mean rate lately) times its `rhythm` (a multiplier for the minute, the
hour and the weekday). `model` stores both as bytes. `push` estimates the part of the items that a
hub announces, which need no polling. `estimates` joins them, and keeps each target's demand.
"""
