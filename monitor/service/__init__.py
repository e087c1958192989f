"""The daemon's process. It joins the other packages, and keeps them running.

`startup.serve` reads the config (`reloader`), opens the database and the ports (`assembly`), and
runs the `daemon`. In it, the `ticker` starts probes, the `reconciler` applies the config to the
targets, `membership` divides the work with other replicas, and `periodic` does the housekeeping.
`push` connects WebSub. `status`, `gauges` and `systemd` report on all of these.
"""
