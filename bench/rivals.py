"""The engines that pleach is measured against. Each line of output holds seconds, and then numbers to check."""

import csv
import os
import sqlite3
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import duckdb
import ladybug

REPEATS = 5
ROUNDS = 5
THREADS = os.cpu_count() or 1

COUNTS_IN_SQL = [
    """SELECT count(*) FROM home a JOIN knows ab ON ab.a = a.person JOIN home b ON b.person = ab.b AND b.country = a.country
       JOIN knows bc ON bc.a = ab.b JOIN home c ON c.person = bc.b AND c.country = a.country
       JOIN knows ca ON ca.a = bc.b AND ca.b = ab.a""",
    "SELECT count(*) FROM knows x JOIN knows y ON y.a = x.b AND y.b <> x.a JOIN hasInterest i ON i.a = y.b",
    """SELECT count(*) FROM knows x JOIN knows y ON y.a = x.b AND y.b <> x.a JOIN hasInterest i ON i.a = y.b
       WHERE NOT EXISTS (SELECT 1 FROM knows z WHERE z.a = x.a AND z.b = y.b)""",
]
FRIENDS = "MATCH (a:Person)-[:knows]-(:Person)-[:knows]-(c:Person)-[:hasInterest]->(:Tag) WHERE id(a) <> id(c)"
COUNTS_AS_PATTERNS = [
    " ".join(f"MATCH ({it}:Person)-[:isLocatedIn]->(:City)-[:isPartOf]->(country:Country)" for it in "abc")
    + " MATCH (a)-[:knows]-(b)-[:knows]-(c)-[:knows]-(a) RETURN count(*)",
    f"{FRIENDS} RETURN count(*)",
    f"{FRIENDS} AND NOT EXISTS {{ MATCH (a)-[:knows]-(c) }} RETURN count(*)",
]
SOCIAL_EDGES = {
    "knows": ("Person", "Person"),
    "hasInterest": ("Person", "Tag"),
    "isLocatedIn": ("Person", "City"),
    "isPartOf": ("City", "Country"),
}

RAILWAY_NODES = {
    "Route": ", active BOOLEAN",
    "Semaphore": ", signal TEXT",
    "SwitchPosition": ", position TEXT",
    "Switch": ", currentPosition TEXT",
    "Segment": ", length INTEGER",
    "Sensor": "",
}
# An end that may be a segment or a switch cannot have a foreign key.
RAILWAY_EDGES = {
    "entry": ("Route", "Semaphore"),
    "exit": ("Route", "Semaphore"),
    "follows": ("Route", "SwitchPosition"),
    "target": ("SwitchPosition", "Switch"),
    "requires": ("Route", "Sensor"),
    "monitoredBy": (None, "Sensor"),
    "connectsTo": (None, None),
}
CHAIN = " ".join(
    f"JOIN connectsTo c{n} ON c{n}.a = m{n - 1}.a JOIN monitoredBy m{n} ON m{n}.a = c{n}.b AND m{n}.b = m1.b "
    f"JOIN Segment s{n} ON s{n}.id = m{n}.a"
    for n in range(2, 7)
)
# Each check, and the statements that repair one of its rows.
CHECKS = [
    ("SELECT id FROM Segment WHERE length <= 0", ["UPDATE Segment SET length = 1 - length WHERE id = :a"]),
    (
        "SELECT id FROM Switch WHERE NOT EXISTS (SELECT 1 FROM monitoredBy WHERE a = id)",
        ["INSERT INTO Sensor VALUES (-:a)", "INSERT INTO monitoredBy VALUES (:a, -:a)"],
    ),
    (
        """SELECT f.a, m.b FROM follows f JOIN target t ON t.a = f.b JOIN monitoredBy m ON m.a = t.b
           WHERE NOT EXISTS (SELECT 1 FROM requires r WHERE r.a = f.a AND r.b = m.b)""",
        ["INSERT INTO requires VALUES (:a, :b)"],
    ),
    (
        """SELECT p.id, w.id FROM Semaphore s JOIN entry e ON e.b = s.id JOIN Route r ON r.id = e.a
           JOIN follows f ON f.a = r.id JOIN SwitchPosition p ON p.id = f.b JOIN target t ON t.a = p.id
           JOIN Switch w ON w.id = t.b WHERE s.signal = 'GO' AND r.active = 'true' AND w.currentPosition <> p.position""",
        ["UPDATE Switch SET currentPosition = (SELECT position FROM SwitchPosition WHERE id = :a) WHERE id = :b"],
    ),
    (
        f"SELECT s1.id, s2.id, s3.id FROM Segment s1 JOIN monitoredBy m1 ON m1.a = s1.id {CHAIN}",
        [
            "DELETE FROM Segment WHERE id = :b",
            "DELETE FROM monitoredBy WHERE a = :b",
            "DELETE FROM connectsTo WHERE a = :b OR b = :b",
            "INSERT INTO connectsTo VALUES (:a, :c)",
        ],
    ),
    (
        """SELECT r2.a, x.b FROM exit x JOIN requires r1 ON r1.a = x.a JOIN monitoredBy m1 ON m1.b = r1.b
           JOIN connectsTo c ON c.a = m1.a JOIN monitoredBy m2 ON m2.a = c.b JOIN requires r2 ON r2.b = m2.b
           WHERE r2.a <> x.a AND NOT EXISTS (SELECT 1 FROM entry e WHERE e.a = r2.a AND e.b = x.b)""",
        ["INSERT INTO entry VALUES (:a, :b)"],
    ),
]


def report(count: Callable[[], int]) -> None:
    samples = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        found = count()
        samples.append(time.perf_counter() - start)
    print(statistics.median(samples), found)


def counting(folder: Path) -> None:
    """Three lines for DuckDB, and three for Ladybug."""
    duck = duckdb.connect(config={"threads": THREADS})
    for name in SOCIAL_EDGES:
        duck.execute(f"CREATE TABLE {name} (a BIGINT, b BIGINT); COPY {name} FROM '{folder / name}.csv' (HEADER)")
    duck.execute("INSERT INTO knows SELECT b, a FROM knows")
    duck.execute("CREATE VIEW home AS SELECT l.a AS person, p.b AS country FROM isLocatedIn l JOIN isPartOf p ON p.a = l.b")
    for query in COUNTS_IN_SQL:
        report(lambda: duck.execute(query).fetchall()[0][0])
    bug = ladybug.Connection(ladybug.Database(":memory:"), num_threads=THREADS)
    tables = [(name, "NODE", "id INT64 PRIMARY KEY") for name in ["Person", "Tag", "City", "Country"]]
    tables += [(name, "REL", f"FROM {a} TO {b}") for name, (a, b) in SOCIAL_EDGES.items()]
    for name, sort, columns in tables:
        bug.execute(f"CREATE {sort} TABLE {name} ({columns}); COPY {name} FROM '{folder / name}.csv' (HEADER = true)")
    for query in COUNTS_AS_PATTERNS:
        report(lambda: bug.execute(query).get_next()[0])


def cycle(folder: Path) -> None:
    """For each check, the time of its rounds in SQLite, and the matches that each found."""
    database = sqlite3.connect(":memory:")
    tables = {name: f"id INTEGER PRIMARY KEY{rest}" for name, rest in RAILWAY_NODES.items()}
    for name, columns in (tables | {name: "a INTEGER, b INTEGER" for name in RAILWAY_EDGES}).items():
        database.execute(f"CREATE TABLE {name} ({columns})")
        with (folder / f"{name}.csv").open() as file:
            rows = csv.reader(file)
            database.executemany(f"INSERT INTO {name} VALUES ({','.join('?' for _ in next(rows))})", rows)
    for name in RAILWAY_EDGES:
        database.executescript(f"CREATE INDEX {name}_out ON {name} (a, b); CREATE INDEX {name}_in ON {name} (b, a)")
    database.executescript("CREATE INDEX lengths ON Segment (length); ANALYZE")
    for check, repairs in CHECKS:
        start, counts = time.perf_counter(), []
        for turn in range(ROUNDS + 1):
            matches = database.execute(check).fetchall()
            counts.append(len(matches))
            chosen = [dict(zip("abc", it)) for it in set(matches) if it[0] % ROUNDS == turn]
            for repair in repairs:
                database.executemany(repair, chosen)
            database.commit()
        print(time.perf_counter() - start, *counts)


def load(folder: Path) -> None:
    """DuckDB loads the railway into a file: with primary keys, and then with foreign keys too."""

    def once(has_foreign_keys: bool) -> int:
        def end(table: str | None) -> str:
            return f"INTEGER REFERENCES {table}" if table and has_foreign_keys else "INTEGER"

        tables = {name: f"id INTEGER PRIMARY KEY{rest}" for name, rest in RAILWAY_NODES.items()}
        tables |= {name: f"a {end(a)}, b {end(b)}" for name, (a, b) in RAILWAY_EDGES.items()}
        with tempfile.TemporaryDirectory() as data, duckdb.connect(f"{data}/db", config={"threads": THREADS}) as duck:
            script = "CREATE TABLE {0} ({1}); COPY {0} FROM '{2}.csv' (HEADER)"
            return sum(duck.execute(script.format(*it, folder / it[0])).fetchall()[0][0] for it in tables.items())

    report(lambda: once(False))
    report(lambda: once(True))


if __name__ == "__main__":
    {"counting": counting, "cycle": cycle, "load": load}[sys.argv[1]](Path(sys.argv[2]))
