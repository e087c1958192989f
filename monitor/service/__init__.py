"""The daemon's process: start-up, ticks, reloads, replicas and systemd."""
