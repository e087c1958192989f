apiVersion: v1
kind: ConfigMap
metadata:
  name: monitor
  labels:
    app.kubernetes.io/name: monitor
data:
  # The database and the token come from the Secret named monitor.
  monitor.yml: |
    budget: 4    # probes a tick, for all replicas together
    tick: 10s
    policy: paced
    delay_goal: 15m    # make no more requests than this mean delay needs

    targets:
      - https://example.org/feed.xml    # replace this with your own
