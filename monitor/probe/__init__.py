"""One probe, from the request to the commit. Start reading at `prober.Prober.probe`.

The prober fetches a target and has the answer examined (`parsing`). `decide` turns the outcome into
a `ProbeResult`, with two pure modules: `next_probe` says when the target is next due, and
`transitions` gives its new state. The `committer` stores the result. Only then is it applied to the
targets in memory (`targets`), and counted and logged (`record`).
"""
