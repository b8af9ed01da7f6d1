"""The engines that pleach is measured against.

Usage: rivals.py JOB FOLDER, where FOLDER has a CSV file for each type.
Each line of output holds seconds, and then the numbers by which the result is checked.
"""

import csv
import os
import sqlite3
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import duckdb
import ladybug

REPEATS = 5
ROUNDS = 5
THREADS = os.cpu_count() or 1

# Queries 3, 6 and 9 of LSQB, for DuckDB and then for Ladybug.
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
    " ".join(
        f"MATCH ({it}:Person)-[:isLocatedIn]->(:City)-[:isPartOf]->(country:Country)"
        for it in "abc"
    )
    + " MATCH (a)-[:knows]-(b)-[:knows]-(c)-[:knows]-(a) RETURN count(*)",
    f"{FRIENDS} RETURN count(*)",
    f"{FRIENDS} AND NOT EXISTS {{ MATCH (a)-[:knows]-(c) }} RETURN count(*)",
]
SOCIAL_NODES = ["Person", "Tag", "City", "Country"]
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
# The five segments that follow s1, all with the sensor of m1.
CHAIN = " ".join(
    f"JOIN connectsTo c{n} ON c{n}.a = m{n - 1}.a JOIN monitoredBy m{n} ON m{n}.a = c{n}.b AND m{n}.b = m1.b "
    f"JOIN Segment s{n} ON s{n}.id = m{n}.a"
    for n in range(2, 7)
)
# Each check, and the statements that repair one of its rows.
CHECKS = [
    (
        "SELECT id FROM Segment WHERE length <= 0",
        ["UPDATE Segment SET length = 1 - length WHERE id = :a"],
    ),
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
        [
            "UPDATE Switch SET currentPosition = (SELECT position FROM SwitchPosition WHERE id = :a) WHERE id = :b"
        ],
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
    """Prints the median time of a count, and its result."""
    samples = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        found = count()
        samples.append(time.perf_counter() - start)
    print(statistics.median(samples), found)


def counting(folder: Path) -> None:
    """Three lines for DuckDB, and three for Ladybug."""
    count_in_duckdb(folder)
    count_in_ladybug(folder)


def count_in_duckdb(folder: Path) -> None:
    database = duckdb.connect(config={"threads": THREADS})
    for name in SOCIAL_EDGES:
        database.execute(f"CREATE TABLE {name} (a BIGINT, b BIGINT)")
        database.execute(f"COPY {name} FROM '{folder / name}.csv' (HEADER)")
    # The queries follow `knows` in both directions.
    database.execute("INSERT INTO knows SELECT b, a FROM knows")
    database.execute(
        """CREATE VIEW home AS SELECT l.a AS person, p.b AS country
           FROM isLocatedIn l JOIN isPartOf p ON p.a = l.b"""
    )

    def count(query: str) -> int:
        return int(database.execute(query).fetchall()[0][0])

    for query in COUNTS_IN_SQL:
        report(partial(count, query))


def count_in_ladybug(folder: Path) -> None:
    database = ladybug.Connection(ladybug.Database(":memory:"), num_threads=THREADS)
    for name in SOCIAL_NODES:
        database.execute(f"CREATE NODE TABLE {name} (id INT64 PRIMARY KEY)")
    for name, (source, target) in SOCIAL_EDGES.items():
        database.execute(f"CREATE REL TABLE {name} (FROM {source} TO {target})")
    for name in [*SOCIAL_NODES, *SOCIAL_EDGES]:
        database.execute(f"COPY {name} FROM '{folder / name}.csv' (HEADER = true)")

    def count(query: str) -> int:
        return int(database.execute(query).get_next()[0])

    for query in COUNTS_AS_PATTERNS:
        report(partial(count, query))


def cycle(folder: Path) -> None:
    """For each check, the time of its rounds in SQLite, and the matches that each found."""
    database = load_sqlite(folder)
    for check, repairs in CHECKS:
        start = time.perf_counter()
        counts = []
        for turn in range(ROUNDS + 1):
            matches = database.execute(check).fetchall()
            counts.append(len(matches))
            # The columns of a match are the parameters :a, :b and :c of its repairs.
            chosen = [dict(zip("abc", ids)) for ids in set(matches) if ids[0] % ROUNDS == turn]
            for repair in repairs:
                database.executemany(repair, chosen)
            database.commit()
        print(time.perf_counter() - start, *counts)


def load_sqlite(folder: Path) -> sqlite3.Connection:
    """The railway in memory, with an index for each direction of each edge type."""
    database = sqlite3.connect(":memory:")
    for name, columns in railway_tables(foreign_keys=False).items():
        database.execute(f"CREATE TABLE {name} ({columns})")
        with (folder / f"{name}.csv").open() as file:
            rows = csv.reader(file)
            header = next(rows)
            placeholders = ",".join("?" * len(header))
            database.executemany(f"INSERT INTO {name} VALUES ({placeholders})", rows)
    for name in RAILWAY_EDGES:
        database.execute(f"CREATE INDEX {name}_out ON {name} (a, b)")
        database.execute(f"CREATE INDEX {name}_in ON {name} (b, a)")
    database.executescript("CREATE INDEX lengths ON Segment (length); ANALYZE")
    return database


def railway_tables(*, foreign_keys: bool) -> dict[str, str]:
    """The columns of each table, as SQL."""

    def end(table: str | None) -> str:
        if table and foreign_keys:
            return f"INTEGER REFERENCES {table}"
        return "INTEGER"

    tables = {}
    for name, attributes in RAILWAY_NODES.items():
        tables[name] = f"id INTEGER PRIMARY KEY{attributes}"
    for name, (source, target) in RAILWAY_EDGES.items():
        tables[name] = f"a {end(source)}, b {end(target)}"
    return tables


def load(folder: Path) -> None:
    """DuckDB loads the railway into a file: with primary keys, and then with foreign keys too."""
    report(partial(load_duckdb, folder, foreign_keys=False))
    report(partial(load_duckdb, folder, foreign_keys=True))


def load_duckdb(folder: Path, *, foreign_keys: bool) -> int:
    """Returns the number of rows."""
    rows = 0
    with (
        tempfile.TemporaryDirectory() as data,
        duckdb.connect(f"{data}/db", config={"threads": THREADS}) as database,
    ):
        for name, columns in railway_tables(foreign_keys=foreign_keys).items():
            database.execute(f"CREATE TABLE {name} ({columns})")
            copied = database.execute(f"COPY {name} FROM '{folder / name}.csv' (HEADER)")
            rows += copied.fetchall()[0][0]
    return rows


JOBS = {"counting": counting, "cycle": cycle, "load": load}

if __name__ == "__main__":
    JOBS[sys.argv[1]](Path(sys.argv[2]))
