# A job is one daemon, or the replicas that share a database.
#
# Targets and destinations move between replicas. During a move their series may be absent, or
# present twice. So the rules about them drop `instance` and look back over a few minutes: a
# move neither doubles an alert nor restarts its `for`.
groups:
  - name: monitor
    rules:
      - alert: MonitorDown
        expr: up{job="monitor"} == 0 or absent(up{job="monitor"})
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot scrape the daemon.
          description: It is stopped or frozen, or it has a token that Prometheus does not send.

      - alert: MonitorTicksStalled
        # A longer tick can leave the window empty. MonitorNotReady covers a stall there.
        expr: changes(monitor_ticks_total[3m]) == 0 and monitor_tick_seconds <= 120
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has stopped ticking."
          description: It starts no probes. Read its log, then restart it.

      - alert: MonitorNotReady
        expr: monitor_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot make or store probes."
          description: Its /-/ready says why.

      - alert: MonitorDatabaseErrors
        # One error stays in the window for less than `for`, so a restart of Postgres is quiet.
        expr: sum by (job) (increase(monitor_database_errors_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Database operations keep failing.
          description: The database is out of reach, locked or full. The daemon's log says which.

      - alert: MonitorTaskFailing
        expr: max by (job, task) (monitor_task_failing) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The background task {{ $labels.task }} keeps failing."
          description: The status page and the daemon's log give the cause.

      - alert: MonitorReloadFailed
        expr: min by (job) (monitor_config_last_reload_successful) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The config was refused. The old one still runs, but a restart would fail.
          description: "`monitor check` names the line and the cause."

      - alert: MonitorTargetFailing
        expr: max by (job, target) (last_over_time(monitor_target_up[5m])) == 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.target }} has been failing or down for an hour."
          description: "`monitor status TARGET` gives the last error and the next try."

      - alert: MonitorManyTargetsFailing
        expr: |
          max_over_time((
              (sum by (job) (monitor_targets{state="failing"}) >= 3)
            / sum by (job) (monitor_targets)
          )[3m:30s]) > 0.25
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the targets are failing."
          description: "Look for a shared cause: DNS, the network, a proxy, or a ban by one host."

      - alert: MonitorCertificateExpiring
        expr: |
          max by (job, target) (
            last_over_time(monitor_target_certificate_expiry_timestamp_seconds[5m])
          ) - time() < 14 * 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.target }} has less than two weeks left."
          description: "`monitor status TARGET` gives the date."

      - alert: MonitorGoalMissed
        expr: |
          max by (job, limit) (
            monitor_schedule_binding == 1 and on (job, instance) monitor_schedule_on_target == 0
          )
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "A delay or the spend is not kept: {{ $labels.limit }} binds."
          description: The status page says what to change.

      - alert: MonitorDelayObjectiveMissed
        # The objective: nine items in ten within an hour. A handful of items proves nothing.
        expr: |
          histogram_quantile(0.9,
            sum by (job, group, le) (rate(monitor_detection_delay_seconds_bucket[6h]))
          ) > 3600
          and sum by (job, group) (increase(monitor_detection_delay_seconds_count[6h])) >= 20
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Over a tenth of the items of {{ $labels.group }} took more than an hour to find."
          description: "`monitor plan` gives the budget for a delay, and says what else binds."

      - alert: MonitorOutboxStuck
        # The maximum, because a new sender reports 0 until it has counted its backlog.
        expr: max by (job, destination) (max_over_time(monitor_outbox_oldest_age_seconds[3m])) > 900
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Messages for {{ $labels.destination }} have waited over 15 minutes."
          description: They are being retried. `monitor notify-test` shows the error.

      - alert: MonitorMessagesRefused
        # These leave the queue, so a destination that refuses everything never looks stuck.
        expr: max by (job, destination) (max_over_time(monitor_outbox_set_aside[3m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.destination }} keeps refusing some messages."
          description: They are set aside and offered again. The daemon's log has the answer.
