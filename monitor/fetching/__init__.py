"""Everything that talks to targets.

`fetchers.Fetchers` is the way in, and `types` holds what it takes and gives. It fetches with
`http`, or with `browser` for a page that scripts build. `ratelimit` says when a host may be asked.
"""
