"""Everything that talks to targets.

`fetchers.Fetchers` is the way in, and `types` holds what it takes and gives. It downloads with
`http`, and `browser` renders a page that scripts build. `ratelimit` says when a host may be asked.
"""
