"""Metrics, and the alert rules that read them."""

import re

import pytest

from harness import ROOT, wait_until
from harness.program import run_installed
from harness.serving import (
    ORDERS,
    await_version,
    data_file,
    metrics,
    narrowing,
    orders_table,
    widening,
)


@pytest.fixture
def busy(serve, new_table):
    """A daemon that has seen a commit, a duplicate, a refusal, a widening and a violation."""
    orders, odd = orders_table(new_table), orders_table(new_table, 'odd "name\\ é')
    daemon = serve(orders, odd)
    append = {"files": [data_file(orders, 3)]}
    for _ in range(2):
        daemon.post(f"{ORDERS}/append", append, status=200)
    daemon.post(f"{ORDERS}/widen", widening(type="short"), status=422)
    daemon.post(f"{ORDERS}/widen", widening(), status=200)
    odd.commit({"commitInfo": {"timestamp": 1}}, narrowing(odd))
    await_version(daemon, 2, odd.name)
    wait_until(lambda: metrics(daemon)['rewrite_pending_files{table="orders"}'] == 2, "the backlog")
    return daemon


def test_metrics_count_what_happened(busy):
    expected = {
        'commits_total{table="orders",outcome="committed"}': 2,
        'commits_total{table="orders",outcome="duplicate"}': 1,
        'commits_total{table="orders",outcome="refused"}': 1,
        'refusals_total{table="orders",code="unsupported_type_change"}': 1,
        "commit_duration_seconds_count": 4,
        "commit_batch_size_sum": 2,
        "watcher_lag_seconds_count": 1,
        'queue_depth{table="orders"}': 0,
        'table_version{table="orders"}': 3,
        'findings{table="orders",severity="error"}': 0,
        'http_responses_total{status="422"}': 1,
    }
    values = metrics(busy)
    assert {name: values.get(name) for name in expected} == expected
    assert values[r'findings{table="odd \"name\\ é",severity="error"}'] > 0
    assert any(name.startswith('store_requests_total{driver="local"') for name in values)


def test_promtool_accepts_the_metrics_and_the_runbook_lists_them(busy):
    text = busy.get("/metrics").text
    run_installed("promtool", "check", "metrics", stdin=text)
    served = set(re.findall(r"# TYPE deltawarden_(\w+)", text))
    runbook = (ROOT / "docs/monitoring.md").read_text()
    rules = (ROOT / "config/alerts.yaml").read_text()
    assert [name for name in served if f"`{name}`" not in runbook] == []
    watched, alerts = re.findall(r"deltawarden_(\w+)", rules), re.findall(r"alert: (\w+)", rules)
    assert watched and set(watched) <= served
    assert alerts and [name for name in alerts if name not in runbook] == []


def test_the_alert_rules_fire():
    run_installed("promtool", "test", "rules", ROOT / "tests/e2e/alerts_test.yaml")
