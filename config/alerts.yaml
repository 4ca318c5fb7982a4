# Prometheus alert rules. docs/monitoring.md says what to do about each.
groups:
  - name: deltawarden
    rules:
      - alert: DeltawardenTableUnreadable
        expr: deltawarden_table_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The log of {{ $labels.table }} cannot be read
      - alert: DeltawardenTableHasErrors
        expr: deltawarden_findings{severity="error"} > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.table }} has findings that break the protocol or lose rows"
      # A counter appears with its first event, which increase() alone would miss.
      - alert: DeltawardenOutcomeUnknown
        expr: |
          increase(deltawarden_commits_total{outcome="unknown"}[15m]) > 0
          or (deltawarden_commits_total{outcome="unknown"}
              unless deltawarden_commits_total{outcome="unknown"} offset 15m)
        labels: {severity: critical}
        annotations:
          summary: A commit to {{ $labels.table }} may or may not have landed
      - alert: DeltawardenWritesRefused
        expr: rate(deltawarden_refusals_total[10m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Writes to {{ $labels.table }} keep being refused with {{ $labels.code }}
      - alert: DeltawardenWatcherSilent
        expr: deltawarden_watcher_silence_seconds > 600
        labels: {severity: warning}
        annotations:
          summary: The log of {{ $labels.table }} has not been read for ten minutes
      - alert: DeltawardenQueueBackedUp
        expr: deltawarden_queue_depth > 512
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Appends to {{ $labels.table }} arrive faster than they commit
      - alert: DeltawardenReloadRefused
        expr: deltawarden_config_reload_ok == 0
        labels: {severity: warning}
        annotations:
          summary: The daemon runs on an older configuration than its file holds
