# The config of the compose stack. The daemon reloads it when you save.
# The database and the listen address come from docker-compose.yml.

budget: 4    # probes a tick, for all targets together
tick: 10s
policy: paced
delay_goal: 15m    # make no more requests than this mean delay needs

# The names by which the daemon is called: yours, and Prometheus's.
allowed_hosts: [localhost, monitor]

targets:
  # So that a new stack has something to watch. Replace these two with your own.
  - {name: grafana, url: "http://grafana:3000/api/health", kind: health, group: stack, proxy: none}
  - {name: prometheus, url: "http://prometheus:9090/-/healthy", kind: health, group: stack, proxy: none}
  # - https://example.org/feed.xml

# include: [subscriptions.opml]    # files in this folder
