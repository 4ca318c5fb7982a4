"""deltawarden.spark.rewrite on two executors. As a program, this file is the Spark driver."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from deltawarden import Client
from deltawarden.spark import rewrite
from harness import BINARY, ROOT, Table, duckdb_rows, run, schema, wait_until
from harness.spark import start_spark

# Stands in for the program. It names its executor, and the third call stalls after its work.
WRAPPER = """#!/bin/sh
executor=$$
until grep -qa CoarseGrainedExecutorBackend /proc/$executor/cmdline; do
    executor=$(ps -o ppid= -p $executor | tr -d ' ') && [ "$executor" -gt 1 ] || exit 9
done
echo $executor >>"$NOTES/executors"
"$PROGRAM" "$@" || exit
if [ "$(wc -l <"$NOTES/executors")" -ge 3 ] && mkdir "$NOTES/stalled" 2>/dev/null; then
    echo $executor >"$NOTES/next" && mv "$NOTES/next" "$NOTES/victim"
    while kill -0 $executor 2>/dev/null && [ ! -e "$NOTES/killed" ]; do sleep 0.1; done
    exit 1
fi
"""


def drive(url, notes):
    settings = {
        "spark.master": "local-cluster[2,1,512]",
        "spark.executor.memory": "512m",
        "spark.executor.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        "spark.scheduler.minRegisteredResourcesRatio": "1",
        "spark.scheduler.maxRegisteredResourcesWaitingTime": "120s",
    }
    spark = start_spark(notes, settings=settings)
    try:
        env = {"NOTES": str(notes), "PROGRAM": str(BINARY)}
        outcome = rewrite(
            spark, Client(url).table("t"), prune=True, units=6, binary=notes / "wrapper", env=env
        )
        (notes / "outcome").write_text(json.dumps(outcome.details))
    finally:
        spark.stop()


def contents(table):
    return sorted((table.path / add["path"]).read_bytes() for add in table.live_files())


def test_a_killed_executor_changes_nothing(new_table, serve, tmp_path):
    import pyspark

    table = new_table(schema(id="integer", s="string"), name="t", enable=True)
    for start in range(0, 1200, 100):
        table.append({"id": range(start, start + 100), "s": ["text"] * 100})
    run("widen", table, "id", "long")
    rows = duckdb_rows(table)
    local = Table(shutil.copytree(table, tmp_path / "local-copy"))
    run("rewrite", local, "--prune")
    (tmp_path / "wrapper").write_text(WRAPPER)
    (tmp_path / "wrapper").chmod(0o755)
    # The cluster's workers keep their files below SPARK_HOME.
    home = tmp_path / "home"
    home.mkdir()
    for name in ("bin", "jars", "python"):
        (home / name).symlink_to(Path(pyspark.__file__).with_name(name))
    env = os.environ | {
        "PYTHONPATH": f"{ROOT}/tests:{ROOT}/clients/python/src",
        "SPARK_HOME": str(home),
        "SPARK_SCALA_VERSION": "2.13",
        "SPARK_LOCAL_HOSTNAME": "127.0.0.1",
    }

    with subprocess.Popen(
        [sys.executable, __file__, serve(table).url, tmp_path], env=env
    ) as driver:
        try:
            victim = tmp_path / "victim"
            wait_until(lambda: victim.exists() or driver.poll() is not None, "a stalled task", 240)
            os.kill(int(victim.read_text()), signal.SIGKILL)
            (tmp_path / "killed").touch()
            assert driver.wait(240) == 0
        finally:
            driver.kill()

    executors = (tmp_path / "executors").read_text().split()
    assert len(executors) > 6
    assert len(set(executors)) >= 2
    outcome = json.loads((tmp_path / "outcome").read_text())
    assert (outcome["rewritten_files"], outcome["pruned_columns"]) == (12, ["id"])
    assert duckdb_rows(table) == rows
    assert contents(table) == contents(local)
    assert table.schema == local.schema


if __name__ == "__main__":
    drive(sys.argv[1], Path(sys.argv[2]))
