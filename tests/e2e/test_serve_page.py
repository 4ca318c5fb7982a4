"""The status page, as a browser shows it."""

import base64
import os
import re
import shutil
from urllib.parse import quote

import pytest

from harness import field, run, schema, wait_until
from harness.browser import PHONE, Browser
from harness.daemon import Daemon
from harness.environment import installed
from harness.serving import (
    await_job,
    await_version,
    entry,
    listed,
    orders_table,
    reload,
    widening,
)

MARKUP = "<img src=x onerror=\"document.title='run'\">"
LONG_NAME = "finance/settlements_by_merchant"
TOKENS = [
    {"name": "ann", "token": "the-token-of-ann-the-admin", "role": "admin"},
    {"name": "bi", "token": "the-token-that-only-reads", "role": "read", "tables": ["orders"]},
]


@pytest.fixture(scope="module")
def browser():
    started = Browser()
    yield started
    started.close()


def names(browser):
    return browser.each("#tables .name")


def unfold(browser):
    browser.each("details:not([open]) > summary", "it.click()")


def damage(table):
    table.commit({"add": table.write_file({"id": [3], "note": ["c"]})["add"] | {"size": 1}})


def await_health(daemon, name, health):
    wait_until(lambda: listed(daemon).get(name, {}).get("health") == health, f"{name}: {health}")


def test_users_text_stays_text(serve, new_table, browser):
    table = new_table(schema(**{MARKUP: "short"}), name=MARKUP, enable=True)
    table.append({MARKUP: [1]})
    daemon = serve(table, config={"roots": [{"uri": f"{table}-absent"}]})
    route = f"/v1/tables/{quote(MARKUP, safe='')}"
    for type in ("integer", "long"):
        daemon.post(f"{route}/widen", widening(f"`{MARKUP}`", type), status=200)
    daemon.post(f"{route}/widen", widening(f"`{MARKUP}`", "byte"), status=422)
    wait_until(lambda: "<code>long</code>" in daemon.get("/").text, "the history to show")
    table.commit({"add": table.write_file({MARKUP: [2]})["add"] | {"size": 1}})
    await_version(daemon, 4, MARKUP)

    browser.open(f"{daemon.url}/?q={quote(MARKUP)}")
    unfold(browser)
    for part in ("#problems", ".name", ".panels", "#refusals"):
        assert MARKUP in browser.text(part), part
    assert browser.each("#filter", "it.value") == [MARKUP]
    for shown in ("short → integer → long", "file_size_mismatch", "Remedy:", "1 needs attention"):
        assert shown in browser.text()
    assert browser.each("svg rect") and len(browser.each("script")) == 1
    assert browser.each("img, form, iframe, [src], [href]:not([href^='#'], [href^='data:'])") == []

    browser.type("#filter", f"{MARKUP}!")
    wait_until(lambda: f"No table matches {MARKUP}!" in browser.text(), "the filter")
    assert browser.each("img") == [] and browser.complaints == []
    for query in ("q=%00%FF", "q=" + "%C3%A9" * 300 + "x", "q", "rows=-1", "rows=" + "9" * 18):
        assert daemon.get(f"/?{query}", status=200).text.endswith("</html>\n")


def test_only_the_pages_own_script_runs(serve, table, browser):
    daemon = serve(table)
    policies = [daemon.get("/").headers["Content-Security-Policy"] for _ in range(2)]
    assert policies[0] != policies[1]
    assert re.sub("nonce-[^']{22}", "nonce", policies[0]) == (
        "default-src 'none'; script-src 'nonce'; connect-src 'self'; style-src 'unsafe-inline'; "
        "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
    browser.open(daemon.url)
    browser.evaluate(
        "document.body.append(Object.assign(document.createElement('script'),"
        " {text: 'window.ran = true'}))"
    )
    assert browser.evaluate("window.ran") is None


def test_a_table_unfolds_to_its_schema_readers_and_upkeep(serve, new_table, browser):
    columns = schema(field("id", "integer", nullable=False), day="date")
    plain = new_table(columns, name="plain", partition_by=["day"])
    orders = orders_table(new_table)
    orders.append({"id": [3], "note": ["c"]})
    run("widen", orders, "id", "long")
    daemon = serve(orders, plain)
    daemon.get("/v1/tables/orders/audit?deep=true", status=200)

    def is_counted():
        page = daemon.get("/").text
        return "would widen" in page and "counted yet" not in page and page.count("Schema") == 2

    wait_until(is_counted, "the upkeep to be counted")
    browser.open(daemon.url)
    assert "Schema".upper() not in browser.text()
    unfold(browser)
    shown = browser.text("#table-orders")
    assert "Reader version 3, writer version 7" in shown and "typeWidening" in shown
    locked_out = re.search("Locked out: (.*)", shown)[1]
    assert "delta-rs" in locked_out and "Polars" in locked_out and "DuckDB" not in locked_out
    assert "2 files are small" in shown and "rewrite would widen 2 files" in shown
    assert "A full audit of version 3 found 0 errors, just now" in shown
    shown = browser.text("#table-plain")
    assert re.search(r"id\sinteger not null\nday\sdate partition", shown)
    assert "No known reader is locked out" in shown and "nothing to merge" in shown


def test_reclaimable_bytes_are_what_vacuum_would_free(serve, new_table, browser):
    table = orders_table(new_table)
    (add,) = table.live_files()
    path, size = add["path"], add["size"]
    table.commit(
        {"remove": {"path": path, "size": size, "deletionTimestamp": 1, "dataChange": True}}
    )
    for old in (table.path / path, *map(table.commit_path, range(3))):
        os.utime(old, (1, 1))
    assert run("vacuum", table, "--dry-run", "--json").json["deleted_bytes"] == size
    daemon = serve(table)
    wait_until(lambda: listed(daemon)["orders"]["reclaimable_bytes"], "the count")
    browser.open(daemon.url)
    assert browser.each("summary .figure")[-1] == f"{size} B"


def test_what_keeps_the_daemon_from_its_job_shows_without_unfolding(
    new_table, tmp_path, browser, request
):
    words, stuck = new_table(schema(x="string"), name="words"), orders_table(new_table, "stuck")
    words.append({"x": ["seven"]})
    stuck.log.chmod(0o555)
    config = {"roots": [{"uri": str(tmp_path / "lkae/absent")}]}
    daemon = Daemon(tmp_path / "daemon", words, stuck, config=config)
    if os.geteuid() == 0:  # root may write anywhere, unless it gives that right up
        daemon.command[:0] = [installed("setpriv"), "--bounding-set=-dac_override"]
    request.addfinalizer(daemon.stop)
    await_health(daemon.start(), "stuck", "error")
    job = daemon.post("/v1/tables/words/retype", widening("x"), status=202).json
    assert await_job(daemon, job)["state"] == "failed"
    assert not reload(daemon, "lisen: nowhere")

    browser.open(daemon.url)
    assert browser.text("#verdict .badge") == "error"
    assert browser.evaluate("document.title") == "deltawarden: error"
    problems = browser.text("#problems")
    assert "lkae/absent" in problems and "the last reload was refused" in problems
    assert "Takes no writes." in browser.text("#table-stuck")
    assert "A job failed." in browser.text("#table-words")
    for command in ("tables", "findings"):
        text = run(command, "--server", daemon.url).out
        assert text.startswith("The daemon itself\n") and "lkae/absent" in text


def test_refusals_name_who_and_why_but_only_to_those_who_may_see_the_table(
    serve, new_table, browser
):
    tables = [entry(orders_table(new_table, name)) for name in ("orders", "payroll")]
    daemon = serve(config={"tables": tables, "tokens": TOKENS})
    ann, bi = (each["token"] for each in TOKENS)
    for _ in range(3):
        daemon.post("/v1/tables/orders/checkpoint", token=bi, status=403)
    daemon.post("/v1/tables/payroll/widen", widening("id", "byte"), token=ann, status=422)

    def open_as(token):
        basic = "Basic " + base64.b64encode(f":{token}".encode()).decode()
        return daemon.get("/", headers={"Authorization": basic}, status=200).text

    assert "payroll" not in open_as(bi) and "may only read" in open_as(bi)
    browser.open(daemon.url.replace("//", f"//any:{ann}@"))
    newest, older = browser.each("#refusals li")
    assert newest.startswith("ann from 127.0.0.1") and "/payroll/widen" in newest
    assert older.startswith("bi from 127.0.0.1, 3 times") and "may only read" in older
    browser.type("#filter", "pay")
    wait_until(lambda: names(browser) == ["payroll"], "the filter, behind a password")


def test_the_page_renews_itself_in_place_and_says_when_it_cannot(serve, new_table, browser):
    table = orders_table(new_table)
    daemon = serve(table)
    await_health(daemon, "orders", "ok")
    browser.open(daemon.url)
    unfold(browser)
    damage(table)
    await_health(daemon, "orders", "error")
    browser.evaluate("update()")
    assert "file_size_mismatch" in browser.text() and browser.text("#verdict .badge") == "error"
    assert browser.text("#silent") == ""
    daemon.stop()
    browser.evaluate("update()")
    assert "does not answer" in browser.text("#silent")


@pytest.fixture
def large_lake(serve, new_table, tmp_path):
    """500 tables, of which the last two by name are not healthy."""
    model = new_table(schema(id="integer"))
    for number in range(497):
        shutil.copytree(model.path, tmp_path / f"lake/team{number % 5}/Table{number:03}")
    orders_table(new_table, f"lake/{LONG_NAME}")
    damaged = orders_table(new_table, "lake/y/damaged")
    new_table(schema(id="integer"), name="lake/z/broken").commit_path(0).write_text("not json\n")
    daemon = serve(config={"roots": [{"uri": str(tmp_path / "lake")}]})
    await_health(daemon, "y/damaged", "ok")
    damage(damaged)

    def healths():
        return sorted(each["health"] for each in listed(daemon).values())

    wait_until(lambda: healths() == ["error", *["ok"] * 498, "unreadable"], "every table")
    return daemon


def test_500_tables_are_short_worst_first_filtered_and_fit_a_phone(large_lake, browser):
    assert len(large_lake.get("/").body) < 150_000
    browser.open(large_lake.url)
    assert "500 tables, 2 need attention" in browser.text("#verdict")
    assert names(browser)[:3] == ["z/broken", "y/damaged", LONG_NAME]
    assert len(names(browser)) == 50 and browser.evaluate("document.body.scrollHeight") < 3000

    for typed, expected in [
        ("table496", ["team1/Table496"]),
        ("TEAM3  e49", ["team3/Table493"]),
        ("unreadable", ["z/broken"]),
        ("size_mismatch", ["y/damaged"]),
        ("nothing", []),
    ]:
        browser.type("#filter", typed)
        wait_until(lambda expected=expected: names(browser) == expected, typed)
    browser.type("#filter", "team2")
    wait_until(lambda: "first 50 of 99" in browser.text(), "the count")
    browser.open(*browser.each("#more", "it.href"))
    assert len(names(browser)) == 99 and browser.complaints == []

    browser.open(large_lake.url, PHONE)
    unfold(browser)
    assert browser.evaluate("document.documentElement.scrollWidth") == PHONE[0]
    assert max(browser.each(".name", "it.offsetHeight")) < 45  # two lines
    assert min(browser.each(".name", "it.offsetWidth")) > 300
    edges = browser.each(".row > *, .facts li", "it.getBoundingClientRect().right")
    assert max(edges) <= PHONE[0]
    text_ends = "it.getBoundingClientRect().right - parseFloat(getComputedStyle(it).paddingRight)"
    badge_starts = browser.each(".health", "it.getBoundingClientRect().left")
    assert all(a <= b for a, b in zip(browser.each(".name", text_ends), badge_starts, strict=True))
