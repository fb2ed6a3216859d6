"""The journal's tables. docs/journal.md describes them.

Format 1 has grown by tables and indexes that can be made from what a journal already holds, or may start
empty. A writer adds them in one transaction. A reader changes nothing, and makes do with stand-ins.
"""

import sqlite3

FORMAT_VERSION = 1
APPLICATION_ID = 0x5457494E  # "TWIN"
OLDEST_SQLITE = (3, 32)
HISTORIES = {
    "notice": "role = 'notice' AND name IN ('alarm', 'cleared', 'acknowledged')",
    "action": "role = 'action' AND NOT instr(data, '\"action\":\"submit\"')",
}
"""What people look back on, each with an index: alarms, and actions but for a WMS's many new orders."""

_FIRST_TABLES = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE entries (
    number INTEGER PRIMARY KEY, wall REAL NOT NULL, time REAL NOT NULL, cell TEXT NOT NULL,
    role TEXT NOT NULL, name TEXT NOT NULL, data TEXT NOT NULL, serial INTEGER, reason TEXT NOT NULL
);
CREATE TABLE snapshots (after INTEGER PRIMARY KEY, time REAL NOT NULL, state BLOB NOT NULL);
CREATE TABLE orders (
    id TEXT PRIMARY KEY, status TEXT NOT NULL, accepted REAL NOT NULL, ended REAL, reason TEXT NOT NULL,
    ending INTEGER, digest TEXT NOT NULL
) WITHOUT ROWID;
CREATE INDEX endings ON orders (ending) WHERE ending IS NOT NULL;
"""
_ENDINGS = "SELECT ending, id, status, ended, NULL, reason, NULL FROM orders WHERE ending IS NOT NULL"
_MENTIONS = """mentions (
    part INTEGER, id TEXT, kind TEXT, entries TEXT NOT NULL, PRIMARY KEY (part, id, kind)
) WITHOUT ROWID"""
_NAMES = "names (part INTEGER PRIMARY KEY, ids TEXT NOT NULL)"
_ADDITIONS = f"""
CREATE TABLE IF NOT EXISTS events (
    number INTEGER PRIMARY KEY, id TEXT NOT NULL, status TEXT NOT NULL, ended REAL NOT NULL, wall REAL,
    reason TEXT NOT NULL, account TEXT
);
INSERT INTO events {_ENDINGS} AND ending > (SELECT ifnull(max(number), 0) FROM events);
CREATE TABLE IF NOT EXISTS {_MENTIONS};
CREATE TABLE IF NOT EXISTS {_NAMES};
CREATE INDEX IF NOT EXISTS alarms ON entries (number) WHERE {HISTORIES["notice"]};
CREATE INDEX IF NOT EXISTS actions ON entries (number) WHERE {HISTORIES["action"]};
INSERT OR IGNORE INTO meta VALUES ('id', '"' || lower(hex(randomblob(16))) || '"');
INSERT OR IGNORE INTO meta SELECT 'mentions_after', ifnull(max(number), 0) FROM entries;
"""
_STAND_INS = f"""
CREATE TEMP VIEW events (number, id, status, ended, wall, reason, account) AS {_ENDINGS};
CREATE TEMP TABLE {_MENTIONS};
CREATE TEMP TABLE {_NAMES};
"""


def prepare_to_write(db: sqlite3.Connection) -> None:
    new = not db.execute("PRAGMA user_version").fetchone()[0]
    db.executescript(f"BEGIN; {_FIRST_TABLES * new} {_ADDITIONS} COMMIT;")
    if new:
        db.execute("PRAGMA wal_checkpoint")  # puts the header, which readers check, into the file


def prepare_to_read(db: sqlite3.Connection) -> None:
    if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'names'").fetchone():
        db.execute("PRAGMA temp_store = MEMORY")
        db.executescript(_STAND_INS)
