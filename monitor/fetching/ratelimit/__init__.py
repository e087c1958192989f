"""Decide when a host may be asked.

`hosts.Hosts` is the entry point. It gives each host a `limiter.HostLimiter`, which enforces a
concurrency and a gap, and it starts a cooldown when a host asks for one. For hosts that do not
state their limit, `learning` works out a gap from their refusals.
"""
