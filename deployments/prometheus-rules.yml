# Alert rules for the dashboard's /metrics. List this file under `rule_files`, and scrape with:
#
#   scrape_configs:
#     - job_name: calibwatch
#       scrape_interval: 1m
#       static_configs: [{targets: ["127.0.0.1:8050"]}]
#       authorization: {credentials_file: /etc/prometheus/calibwatch-token}  # if it has a token
groups:
  - name: calibwatch
    rules:
      # Not log_e against its threshold: the finding stands even if the evidence falls again.
      - alert: CalibwatchDrift
        expr: calibwatch_drift == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.monitor }} has drifted"
          description: A calibrated model raises this with chance at most alpha in an epoch.

      - alert: CalibwatchEarlyWarning
        expr: calibwatch_early == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }} has an early warning"
          description: It rests on outcomes that are not yet complete.

      - alert: CalibwatchPocket
        expr: calibwatch_pocket == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }} has a pocket that is off by more than its book"
          description: The monitor's page names the pocket.

      - alert: CalibwatchDataHeld
        expr: calibwatch_held == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }} has a period held"
          description: It gathers no evidence until the data is mended or accepted.

      - alert: CalibwatchRunFailed
        expr: calibwatch_failed == 1
        labels: {severity: warning}
        annotations:
          summary: "The last run of {{ $labels.monitor }} failed"

      # A scheduler that has stopped cannot say so itself.
      - alert: CalibwatchOverdue
        expr: calibwatch_overdue == 1
        labels: {severity: warning}
        annotations:
          summary: "A scheduled run of {{ $labels.monitor }} is missing"

      - alert: CalibwatchAlertUndelivered
        expr: sum by (monitor) (calibwatch_alerts_undelivered) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "An alert of {{ $labels.monitor }} has not reached all its channels"

      - alert: CalibwatchDown
        expr: up{job="calibwatch"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The dashboard is down, or cannot read its store
