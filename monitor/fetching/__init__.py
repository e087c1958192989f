"""Everything that talks to targets.

`fetchers.Fetchers` fetches, `hosts.Hosts` says when a host may be asked, and `values` holds what
they take and give. A fetch goes down through `http`, `client`, `connections`, `dial` and `wire`.
"""
