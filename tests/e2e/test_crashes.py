"""Two daemons under load, one of them killed again and again. DW_KILLS says how often."""

import http.client
import itertools
import json
import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from harness import deltars_rows, run, schema, wait_until, write_ids
from harness.maintenance import ids
from harness.serving import ORDERS, entry, widening

KILLS = int(os.environ.get("DW_KILLS", "50"))
KILLS_A_TABLE = 50
CLIENTS = 6
KINDS_OF_RETRY = 3  # known by its path, its txn or its idempotency key


class Load:
    """Clients that send each row until some daemon acknowledges it."""

    def __init__(self, table, victim, survivor):
        self.table, self.victim, self.survivor = table, victim, survivor
        self.stopped = threading.Event()
        self.acknowledged, self.cut_off, self.duplicates = [], [], []

    def request(self, client, id, attempt):
        """A retry is known by its path, or else brings a file of its own, as a rerun task does."""
        name = f"{id}.parquet" if client % KINDS_OF_RETRY == 0 else f"{id}-{attempt}.parquet"
        if not (self.table.path / name).exists():
            write_ids(self.table.path / name, [id])
        txn = (
            {"txn": {"appId": f"client-{client}", "version": id}}
            if client % KINDS_OF_RETRY == 1
            else {}
        )
        headers = {"Idempotency-Key": f"row-{id}"} if client % KINDS_OF_RETRY == 2 else {}
        return {"body": {"files": [name], **txn}, "headers": headers}

    def deliver(self, client, id):
        for attempt, daemon in enumerate([self.victim, self.victim, self.survivor]):
            try:
                reply = daemon.post(f"{ORDERS}/append", **self.request(client, id, attempt))
            except ConnectionRefusedError:
                time.sleep(0.01)
            except (OSError, http.client.HTTPException):
                self.cut_off.append(id)
            else:
                assert reply.status == 200, reply.text
                self.acknowledged.append(id)
                self.duplicates += [id] * reply.json["duplicate"]
                return
        raise AssertionError(f"the second daemon did not answer:\n{self.survivor.log}")

    def send(self, client):
        for id in itertools.count(CLIENTS + client, CLIENTS):
            if self.stopped.is_set():
                return
            self.deliver(client, id)


def kill_under_load(load, kills, chance):
    for kill in range(kills):
        target = len(load.acknowledged) + CLIENTS
        wait_until(lambda target=target: len(load.acknowledged) >= target, "appends")
        if kill == kills // 2:
            load.victim.post(f"{ORDERS}/widen", widening(), status=200)
        if kill > kills // 2 and kill % 4 == 0:
            load.victim.post(f"{ORDERS}/rewrite", {}, status=202)
        time.sleep(chance.uniform(0, 0.03))
        load.victim.kill()
        load.victim.start()


def kill_between_commit_and_answer(load, client):
    """Chance may never cut off each kind of client just then, so here an answer is left unread."""
    id, version = client, load.table.version
    request = load.request(client, id, "unanswered")
    with closing(load.victim.connect()) as connection:
        headers = request["headers"] | {"Content-Type": "application/json"}
        connection.request("POST", f"{ORDERS}/append", json.dumps(request["body"]), headers)
        wait_until(lambda: load.table.version > version, "the commit")
        load.victim.kill()
    load.victim.start()
    load.deliver(client, id)
    assert load.duplicates == [id]
    load.duplicates.clear()


def test_a_killed_daemon_loses_nothing_and_doubles_nothing(new_table, serve):
    rows = cut_off = duplicates = 0
    for first in range(0, KILLS, KILLS_A_TABLE):
        table = new_table(schema(id="integer"), name=f"{first}/orders", enable=True)
        # Each start would wait for a spot check, while the other daemon makes the table grow.
        victim = serve(config={"tables": [entry(table)], "spot_check": False})
        load = Load(table, victim, serve(table))
        for client in range(KINDS_OF_RETRY):
            kill_between_commit_and_answer(load, client)
        with ThreadPoolExecutor(CLIENTS) as pool:
            clients = [pool.submit(load.send, client) for client in range(CLIENTS)]
            try:
                kill_under_load(load, min(KILLS_A_TABLE, KILLS - first), random.Random(first))
            finally:
                load.stopped.set()
                for client in clients:
                    client.result()
        load.victim.stop()
        load.survivor.stop()
        run("drop-feature", table, "--truncate-history", "--retain", "0")
        assert ids(deltars_rows(table)) == sorted(load.acknowledged)
        assert_stale_temporary_files_go(table)
        rows += len(load.acknowledged)
        cut_off += len(load.cut_off)
        duplicates += len(load.duplicates)
    assert cut_off > 0
    assert duplicates > 0 or KILLS < KILLS_A_TABLE
    print(f"{KILLS} kills, {rows} rows, {cut_off} requests cut off, {duplicates} had landed")


def assert_stale_temporary_files_go(table):
    young = table.log / f".deltawarden-{1:016x}.tmp"
    (table.log / f".deltawarden-{2:016x}.tmp").hardlink_to(table.commit_path(table.version))
    for left in table.log.glob(".deltawarden-*"):
        os.utime(left, (0, 0))
    young.touch()
    version = table.version
    run("checkpoint", table)
    assert list(table.log.glob(".deltawarden-*")) == [young]
    assert run("status", table, "--json").json["version"] == version
