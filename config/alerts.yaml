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
          summary: "{{ $labels.table }} has findings that are errors"
      - alert: DeltawardenRootUnreadable
        expr: deltawarden_root_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The root {{ $labels.root }} is missing or cannot be searched
      - alert: DeltawardenTableNotWritable
        expr: deltawarden_table_writable == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.table }} takes no writes"
      - alert: DeltawardenTableUnchecked
        expr: deltawarden_table_checked == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The files of {{ $labels.table }} cannot be checked, so damage would go unseen
      - alert: DeltawardenJobFailed
        expr: deltawarden_jobs_failed > 0
        labels: {severity: warning}
        annotations:
          summary: A job on {{ $labels.table }} failed, and has not succeeded since
      - alert: DeltawardenAccessRefused
        expr: increase(deltawarden_access_refusals_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Requests were denied access with {{ $labels.code }}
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
