# For `promtool test rules`. A check with no exp_alerts expects none.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - name: a daemon that stays down alerts, but not a restart or the absent demo
    interval: 1m
    input_series:
      - {series: 'up{job="monitor", instance="a"}', values: 1 0 0 1x6 0x10}
      - {series: 'up{job="demo", instance="d"}', values: 0x20}
    alert_rule_test:
      - {alertname: MonitorDown, eval_time: 2m}
      - {alertname: MonitorDown, eval_time: 9m}
      - alertname: MonitorDown
        eval_time: 14m
        exp_alerts:
          - exp_labels: {job: monitor, instance: a, severity: critical}
            exp_annotations: &down
              summary: Prometheus cannot scrape the daemon.
              description: It is stopped or frozen, or it has a token that Prometheus does not send.

  - name: a job whose pods have all gone is down
    interval: 1m
    input_series:
      - {series: 'up{job="monitor", instance="a"}', values: 1 1 stale}
    alert_rule_test:
      - alertname: MonitorDown
        eval_time: 6m
        exp_alerts:
          - {exp_labels: {job: monitor, severity: critical}, exp_annotations: *down}

  - name: one stalled replica shows among busy, slow-ticking and retired ones
    interval: 1m
    input_series:
      - {series: 'monitor_ticks_total{job="m", instance="stalled"}', values: 0+6x5 30x20}
      - {series: 'monitor_tick_seconds{job="m", instance="stalled"}', values: 10x25}
      - {series: 'monitor_ticks_total{job="m", instance="busy"}', values: 0+6x25}
      - {series: 'monitor_tick_seconds{job="m", instance="busy"}', values: 10x25}
      - {series: 'monitor_ticks_total{job="m", instance="hourly"}', values: 1x25}
      - {series: 'monitor_tick_seconds{job="m", instance="hourly"}', values: 3600x25}
      - {series: 'monitor_ticks_total{job="m", instance="retired"}', values: 0+6x5 stale}
      - {series: 'monitor_tick_seconds{job="m", instance="retired"}', values: 10x5 stale}
    alert_rule_test:
      - {alertname: MonitorTicksStalled, eval_time: 9m}
      - alertname: MonitorTicksStalled
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: m, instance: stalled, severity: critical}
            exp_annotations:
              summary: stalled has stopped ticking.
              description: It starts no probes. Read its log, then restart it.

  - name: a restart of the database is quiet, and a lasting outage is one alert for all replicas
    interval: 1m
    input_series:
      - {series: 'monitor_ready{job="m", instance="a"}', values: 1 0 0 1x26 0x20}
      - {series: 'monitor_database_errors_total{job="m", instance="a"}', values: 0 9 20x27 30+9x20}
      - {series: 'monitor_database_errors_total{job="m", instance="b"}', values: 0 9 20x27 30+9x20}
    alert_rule_test:
      - {alertname: MonitorNotReady, eval_time: 2m}
      - {alertname: MonitorDatabaseErrors, eval_time: 6m}
      - {alertname: MonitorDatabaseErrors, eval_time: 12m}
      - alertname: MonitorNotReady
        eval_time: 36m
        exp_alerts:
          - exp_labels: {job: m, instance: a, severity: critical}
            exp_annotations:
              summary: a cannot make or store probes.
              description: Its /-/ready says why.
      - alertname: MonitorDatabaseErrors
        eval_time: 41m
        exp_alerts:
          - exp_labels: {job: m, severity: warning}
            exp_annotations:
              summary: Database operations keep failing.
              description: The database is out of reach, locked or full. The daemon's log says which.

  - name: a refused config alerts until it is mended on every replica
    interval: 1m
    input_series:
      - {series: 'monitor_config_last_reload_successful{job="m", instance="a"}', values: 1 0x3 1x9}
      - {series: 'monitor_config_last_reload_successful{job="m", instance="b"}', values: 1 0x8 1x4}
    alert_rule_test:
      - {alertname: MonitorReloadFailed, eval_time: 4m}
      - alertname: MonitorReloadFailed
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: m, severity: warning}
            exp_annotations:
              summary: The config was refused. The old one still runs, but a restart would fail.
              description: "`monitor check` names the line and the cause."
      - {alertname: MonitorReloadFailed, eval_time: 10m}

  - name: a failing target is one alert, on time, across a gap and an overlap between replicas
    interval: 1m
    input_series:
      - {series: 'monitor_target_up{job="m", instance="a", target="t"}', values: 0x30 stale}
      - {series: 'monitor_target_up{job="m", instance="b", target="t"}', values: _x33 0x29 stale}
      - {series: 'monitor_target_up{job="m", instance="c", target="t"}', values: _x61 0x2 1x9}
      - {series: 'monitor_target_up{job="m", instance="a", target="flaky"}', values: 0x40 1 0x40}
    alert_rule_test:
      - {alertname: MonitorTargetFailing, eval_time: 59m}
      - alertname: MonitorTargetFailing
        eval_time: 62m
        exp_alerts:
          - exp_labels: {job: m, target: t, severity: warning}
            exp_annotations:
              summary: t has been failing or down for an hour.
              description: "`monitor status TARGET` gives the last error and the next try."
      - {alertname: MonitorTargetFailing, eval_time: 64m}

  - name: many failing targets are counted over replicas, and a handover does not reset the wait
    interval: 1m
    input_series:
      - {series: 'monitor_targets{job="m", instance="a", state="failing"}', values: 40x4 stale}
      - {series: 'monitor_targets{job="m", instance="a", state="ok"}', values: 10x4 stale}
      - {series: 'monitor_targets{job="m", instance="b", state="failing"}', values: 0x5 40x9 0x9}
      - {series: 'monitor_targets{job="m", instance="b", state="ok"}', values: 50x5 60x9 100x9}
      - {series: 'monitor_targets{job="small", instance="c", state="failing"}', values: 2x25}
      - {series: 'monitor_targets{job="small", instance="c", state="ok"}', values: 1x25}
      - {series: 'monitor_targets{job="large", instance="d", state="failing"}', values: 50x25}
      - {series: 'monitor_targets{job="large", instance="d", state="ok"}', values: 950x25}
    alert_rule_test:
      - {alertname: MonitorManyTargetsFailing, eval_time: 9m}
      - alertname: MonitorManyTargetsFailing
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: m, severity: critical}
            exp_annotations:
              summary: 40% of the targets are failing.
              description: "Look for a shared cause: DNS, the network, a proxy, or a ban by one host."
      - {alertname: MonitorManyTargetsFailing, eval_time: 20m}

  - name: the delay objective is judged by group, over replicas, and on enough items
    interval: 1m
    input_series:
      # Each replica alone has too few of the slow group's items.
      - {series: 'monitor_detection_delay_seconds_bucket{job="m", instance="a", group="slow", le="3600.0"}', values: 0 8x60}
      - {series: 'monitor_detection_delay_seconds_bucket{job="m", instance="a", group="slow", le="7200.0"}', values: 0 12x60}
      - {series: 'monitor_detection_delay_seconds_bucket{job="m", instance="a", group="slow", le="+Inf"}', values: 0 12x60}
      - {series: 'monitor_detection_delay_seconds_count{job="m", instance="a", group="slow"}', values: 0 12x60}
      - {series: 'monitor_detection_delay_seconds_bucket{job="m", instance="b", group="slow", le="3600.0"}', values: 0 12x60}
      - {series: 'monitor_detection_delay_seconds_bucket{job="m", instance="b", group="slow", le="7200.0"}', values: 0 12x60}
      - {series: 'monitor_detection_delay_seconds_bucket{job="m", instance="b", group="slow", le="+Inf"}', values: 0 12x60}
      - {series: 'monitor_detection_delay_seconds_count{job="m", instance="b", group="slow"}', values: 0 12x60}
      - {series: 'monitor_detection_delay_seconds_bucket{job="m", instance="a", group="fast", le="3600.0"}', values: 0+19x60}
      - {series: 'monitor_detection_delay_seconds_bucket{job="m", instance="a", group="fast", le="7200.0"}', values: 0+20x60}
      - {series: 'monitor_detection_delay_seconds_bucket{job="m", instance="a", group="fast", le="+Inf"}', values: 0+20x60}
      - {series: 'monitor_detection_delay_seconds_count{job="m", instance="a", group="fast"}', values: 0+20x60}
      - {series: 'monitor_detection_delay_seconds_bucket{job="m", instance="a", group="rare", le="3600.0"}', values: 0x60}
      - {series: 'monitor_detection_delay_seconds_bucket{job="m", instance="a", group="rare", le="7200.0"}', values: 0 3x60}
      - {series: 'monitor_detection_delay_seconds_bucket{job="m", instance="a", group="rare", le="+Inf"}', values: 0 3x60}
      - {series: 'monitor_detection_delay_seconds_count{job="m", instance="a", group="rare"}', values: 0 3x60}
    alert_rule_test:
      - {alertname: MonitorDelayObjectiveMissed, eval_time: 25m}
      - alertname: MonitorDelayObjectiveMissed
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: m, group: slow, severity: warning}
            exp_annotations:
              summary: Over a tenth of the items of slow took more than an hour to find.
              description: "`monitor plan` gives the budget for a delay, and says what else binds."

  - name: a stuck outbox is one alert while its sender changes
    interval: 1m
    input_series:
      - {series: 'monitor_outbox_oldest_age_seconds{job="m", instance="a", destination="hook"}', values: 0+60x18 stale}
      - {series: 'monitor_outbox_oldest_age_seconds{job="m", instance="b", destination="hook"}', values: _x19 0 1200+60x4 0x9}
      - {series: 'monitor_outbox_oldest_age_seconds{job="m", instance="b", destination="chat"}', values: 30x35}
    alert_rule_test:
      - {alertname: MonitorOutboxStuck, eval_time: 20m}
      - alertname: MonitorOutboxStuck
        eval_time: 21m
        exp_alerts:
          - exp_labels: {job: m, destination: hook, severity: warning}
            exp_annotations:
              summary: Messages for hook have waited over 15 minutes.
              description: They are being retried. `monitor notify-test` shows the error.
      - {alertname: MonitorOutboxStuck, eval_time: 29m}

  - name: messages that stay refused alert, but not one that is soon taken
    interval: 1m
    input_series:
      - {series: 'monitor_outbox_set_aside{job="m", instance="a", destination="hook"}', values: 2x8 stale}
      - {series: 'monitor_outbox_set_aside{job="m", instance="b", destination="hook"}', values: _x9 0 2x9}
      - {series: 'monitor_outbox_set_aside{job="m", instance="b", destination="chat"}', values: 1x5 0x15}
    alert_rule_test:
      - alertname: MonitorMessagesRefused
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: m, destination: hook, severity: warning}
            exp_annotations:
              summary: hook keeps refusing some messages.
              description: They are set aside and offered again. The daemon's log has the answer.

  - name: a task that keeps failing alerts, but not one that failed once
    interval: 1m
    input_series:
      - {series: 'monitor_task_failing{job="m", instance="a", task="retention"}', values: 1x15}
      - {series: 'monitor_task_failing{job="m", instance="a", task="price"}', values: 1x2 0x12}
    alert_rule_test:
      - alertname: MonitorTaskFailing
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: m, task: retention, severity: warning}
            exp_annotations:
              summary: The background task retention keeps failing.
              description: The status page and the daemon's log give the cause.

  - name: a certificate alerts with 13 days left, and not with 15
    interval: 1m
    input_series:
      - {series: 'monitor_target_certificate_expiry_timestamp_seconds{job="m", target="shop"}', values: 1123200x20}
      - {series: 'monitor_target_certificate_expiry_timestamp_seconds{job="m", target="blog"}', values: 1296000x20}
    alert_rule_test:
      - alertname: MonitorCertificateExpiring
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: m, target: shop, severity: warning}
            exp_annotations:
              summary: The certificate of shop has less than two weeks left.
              description: "`monitor status TARGET` gives the date."

  - name: a missed goal names what binds, and a goal that is met is quiet
    interval: 1m
    input_series:
      - {series: 'monitor_schedule_on_target{job="m", instance="a"}', values: 0x70}
      - {series: 'monitor_schedule_binding{job="m", instance="a", limit="hosts"}', values: 1x70}
      - {series: 'monitor_schedule_binding{job="m", instance="a", limit="budget"}', values: 0x70}
      - {series: 'monitor_schedule_on_target{job="n", instance="b"}', values: 1x70}
      - {series: 'monitor_schedule_binding{job="n", instance="b", limit="delay_goal"}', values: 1x70}
    alert_rule_test:
      - alertname: MonitorGoalMissed
        eval_time: 61m
        exp_alerts:
          - exp_labels: {job: m, limit: hosts, severity: warning}
            exp_annotations:
              summary: "A delay or the spend is not kept: hosts binds."
              description: The status page says what to change.
