import json
import os
import signal
import threading

import pytest

import sojourn
from core.store import kit

WRITES = [
    "DELETE FROM runs",
    "UPDATE runs SET label = 'x'",
    "INSERT INTO settings VALUES ('a', 'b') RETURNING key",
    "DROP VIEW run_results",
    "CREATE TEMP TABLE t AS SELECT 1",
    "/* SELECT */ DELETE FROM runs",
    "SELECT 1; DELETE FROM runs",
    "SELECT 1; COMMIT; DELETE FROM runs",
    "COMMIT; DELETE FROM runs",
    "WITH one AS (SELECT 1) DELETE FROM runs",
    "WITH one AS (SELECT 1) UPDATE runs SET label = 'x' RETURNING id",
    "WITH gone AS (DELETE FROM runs RETURNING id) SELECT * FROM gone",
    "WITH one AS (SELECT 1) UPDATE sqlite_master SET sql = ''",
    "ATTACH 'other.db' AS other",
    "VACUUM INTO 'other.db'",
    "PRAGMA user_version = 5",
    "PRAGMA journal_mode = DELETE",
    "SELECT * FROM pragma_optimize",
    "SET TRANSACTION READ WRITE",
    "SELECT * INTO stolen FROM runs",
    "EXPLAIN ANALYZE DELETE FROM runs",
    "COPY runs TO STDOUT",
    "SELECT * FROM runs FOR UPDATE",
    "SELECT nextval('runs_id_seq')",
    "SELECT pg_catalog.\"setval\" /**/ ('runs_id_seq', 50)",
    "SELECT lo_create(0)",
    "SELECT (0::oid).LO_CREATE",
    'SELECT U&"lo_cre\\0061te"(0)',
    "SELECT query_to_xml('SELECT lo_' || 'create(0)', true, true, '')",
    "SELECT set_config('transaction_read_only', 'off', false)",
    "SELECT pg_advisory_lock(1)",
    "SELECT pg_stat_reset()",
    "",
    "-- nothing",
    "SELECT 1\0",
]


def test_no_statement_writes(place, tmp_path):
    sojourn.run("decay.toml", db=place)
    store = sojourn.open_store(place)
    before, files = kit.contents(place), set(tmp_path.iterdir())
    for statement in WRITES:
        with pytest.raises(sojourn.InputError):
            store.sql(statement)
            pytest.fail(statement)
    assert (kit.contents(place), set(tmp_path.iterdir())) == (before, files)
    assert sojourn.run("decay.toml", db=place).id == 2


@pytest.mark.system
def test_a_view_that_hides_a_write_cannot_write(on_server):
    store = sojourn.open_store(on_server)
    kit.execute(on_server, "CREATE VIEW counter AS SELECT nextval('runs_id_seq')")
    with pytest.raises(sojourn.InputError, match="read-only"):
        store.sql("SELECT * FROM counter")


def test_queries_give_the_same_on_both_databases(ask):
    ask("run", "decay.toml", "--label", "nextval")
    answers = {
        "-- why\n/* not */ select 1 AS a, 1.5 AS b, 1 = 1 AS c, NULL AS d;": [1, 1.5, 1, None],
        "SELECT avg(seed), '50%s; :x ?' FROM run_history WHERE model LIKE 'de%'": [1, "50%s; :x ?"],
        "SELECT count(*) FROM run_history WHERE label = 'nextval' AND random() IS NOT NULL": [1],
        "WITH RECURSIVE n(i) AS (VALUES (1) UNION SELECT i + 1 FROM n WHERE i < 4) "
        "SELECT sum(i) AS a, sum(i) AS a FROM n": [10, 10],
        "SELECT DISTINCT dims FROM run_results "
        """WHERE dims = '{"sex": "male", "region": "north"}'""": [
            '{"sex": "male", "region": "north"}'
        ],
        'SELECT count(*) FROM json_each(\'{"a": 1, "b": 2}\')': [2],
    }
    for statement, expected in answers.items():
        result = ask("sql", "--format", "json", "--", statement)
        assert result.exit_code == 0, result.stderr
        assert [list(row.values()) for row in json.loads(result.stdout)] == [expected]
    assert ask("sql", "SELECT run_id FROM run_history WHERE 1 = 0", "--format", "csv").stdout == (
        "run_id\n"
    )


def test_a_bad_query_is_bad_input(ask):
    for statement in ("SELECT * FROM results", "SELECT valeu FROM run_results", "SELECT 'a"):
        result = ask("sql", statement)
        assert result.exit_code == 2
        assert "the query failed" in result.stderr and "run_results" in result.stderr


def test_ctrl_c_stops_an_endless_query(place):
    sojourn.open_store(place)

    def endless():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        store = sojourn.open_store(place)
        try:
            threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
            store.sql(
                "WITH RECURSIVE n(i) AS (VALUES (1) UNION ALL SELECT i FROM n) SELECT max(i) FROM n"
            )
        except KeyboardInterrupt:
            return "stopped"

    assert kit.in_another_process(endless) == "stopped"
