# For `promtool test rules`.
rule_files: [../../config/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'deltawarden_table_up{table="down"}', values: 0x60}
      - {series: 'deltawarden_table_up{table="blip"}', values: 1 0 1x58}
      - {series: 'deltawarden_commits_total{table="a",outcome="unknown"}', values: _x20 1x40}
      - {series: 'deltawarden_refusals_total{table="a",code="file_too_wide"}', values: 0+1x60}
      - {series: 'deltawarden_refusals_total{table="b",code="file_missing"}', values: 0 1x59}
    promql_expr_test:
      - expr: count by (alertname, table) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="DeltawardenTableUnreadable",table="down"}', value: 1}
          - {labels: '{alertname="DeltawardenOutcomeUnknown",table="a"}', value: 1}
      - expr: count by (alertname, table) (ALERTS{alertstate="firing"})
        eval_time: 55m
        exp_samples:
          - {labels: '{alertname="DeltawardenTableUnreadable",table="down"}', value: 1}
          - {labels: '{alertname="DeltawardenWritesRefused",table="a"}', value: 1}
