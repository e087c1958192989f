"""The daemon's process. It joins the other packages, and keeps them running.

`startup.serve` reads the config (`reloader`) and runs the `daemon`, whose loops share its `parts`.
The `ticker` starts probes, the `reconciler` applies the config, `membership` divides the work with
other replicas, `periodic` does the housekeeping, and `push` connects WebSub. `gauges` and `systemd`
report on all of these.
"""
