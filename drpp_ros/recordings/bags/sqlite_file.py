"""SQLite files (`.db3`).

A whole file is read in place, as immutable. One that is compressed, cut or damaged, or that has a
log beside it, is read from a temporary copy: SQLite writes when it replays a log.
"""

import shutil
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import chain, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

from drpp_ros.errors import InputError
from drpp_ros.recordings.bags.folder import ZSTD, begins_with
from drpp_ros.recordings.bags.scan import (
    BLOCK_BYTES,
    MAX_RECORD_BYTES,
    BagScan,
    CutOffError,
    DamageError,
    Topic,
    check_unpacked_size,
    open_stream,
)
from drpp_ros.recordings.listing import counted

_HEADER = struct.Struct(">16xH10xI")  # The size of a page, and the number of pages.
_PAGE_SIZES = {2**power: 2**power for power in range(9, 16)} | {1: 2**16}
_LOGS = ("-wal", "-journal")
_TABLE_LEAF = b"\x0d"
_LEAVES_AT_ONCE = 200
_COPIED_AT_ONCE = 2**16  # Bytes. Damage in a compressed file costs the block that it is in.
_DATA = f"CASE WHEN length(data) <= {MAX_RECORD_BYTES} THEN CAST(data AS BLOB) ELSE x'' END"
_IS_MESSAGE = "typeof(timestamp) = 'integer' AND typeof(data) = 'blob'"


def scan_sqlite(path: Path, scan: BagScan) -> None:
    """Scan a database, with whatever its write-ahead log adds."""
    try:
        with _whole_database(path) as database:
            _scan_table(database, scan)
        if _logs(path):
            scan.losses.append("was never closed, so it was read with its log, to the last commit")
    except (sqlite3.DatabaseError, CutOffError):
        scan.restart()
        scan.losses.append("was cut off or damaged")
        with _copy(path) as copy, suppress(sqlite3.DatabaseError):
            _salvage(copy, scan)


def _logs(path: Path) -> dict[str, Path]:
    """Return the logs that an unfinished write has left beside a database, by their endings."""
    logs = {ending: Path(f"{path.resolve()}{ending}") for ending in _LOGS}
    return {ending: log for ending, log in logs.items() if log.is_file() and log.stat().st_size}


@contextmanager
def _whole_database(path: Path) -> Iterator[sqlite3.Connection]:
    if _logs(path) or begins_with(path, ZSTD):
        with _copy(path) as copy, closing(_connect(copy, "mode=rw")) as database:
            yield database
        return
    # SQLite would fill a cut page up with zeros. It would also pass over the pages that a killed
    # recorder added after its last commit.
    page_size, count = _pages(path)
    if path.stat().st_size != page_size * count:
        raise CutOffError
    with closing(_connect(path, "immutable=1")) as database:
        yield database


def _connect(path: Path, options: str) -> sqlite3.Connection:
    address = f"{path.resolve().as_uri()}?{options}"
    database = sqlite3.connect(address, uri=True, isolation_level=None)
    database.text_factory = lambda text: text.decode(errors="replace")
    return database


def _pages(path: Path) -> tuple[int, int]:
    """Return the size and the number of the pages, as the header has them."""
    with open_stream(path) as stream:
        code, count = _HEADER.unpack(stream.take(_HEADER.size))
    if code not in _PAGE_SIZES:
        raise DamageError("its header is wrong")
    return _PAGE_SIZES[code], count


@contextmanager
def _copy(path: Path) -> Iterator[Path]:
    """Copy the whole pages of a database, and its logs, to a temporary folder."""
    page_size, count = _pages(path)
    if begins_with(path, ZSTD):
        size = page_size * count
        check_unpacked_size(size)
    else:
        size = path.stat().st_size  # The header may lag behind a write.
    with TemporaryDirectory(prefix="drpp-") as folder:
        if size > shutil.disk_usage(folder).free:
            raise InputError("there is no room for its temporary copy; set TMPDIR elsewhere")
        copy = Path(folder, "copy.db3")
        with open_stream(path) as stream, copy.open("wb") as file:
            with suppress(DamageError):
                while block := stream.read(min(size - stream.position, _COPIED_AT_ONCE)):
                    file.write(block)
            file.truncate(file.tell() - file.tell() % page_size)
        for ending, log in _logs(path).items():
            shutil.copyfile(log, f"{copy}{ending}")
        yield copy


def _read_topics(database: sqlite3.Connection, scan: BagScan) -> str:
    """Make the topics known to the scan, and return the SQL condition for a wanted message."""
    for number, name, kind in database.execute("SELECT id, name, type FROM topics").fetchall():
        scan.add_topic(number, Topic(str(name), str(kind), "cdr"))
    with suppress(sqlite3.DatabaseError):  # Bags from before ROS 2 Iron have no such table.
        query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
        scan.definitions.update(database.execute(query))
    numbers = ", ".join(f"{number:d}" for number in scan.wanted_numbers())
    return f"topic_id IN ({numbers})"


def _scan_table(database: sqlite3.Connection, scan: BagScan) -> None:
    is_wanted = _read_topics(database, scan)
    query = "SELECT topic_id, count(*) FROM messages GROUP BY topic_id"
    for number, count in database.execute(query):
        if not isinstance(number, int):
            raise sqlite3.DatabaseError("a message has no topic")
        if number in scan.topics:
            scan.count(scan.topics[number], count)
        else:
            scan.losses.append(f"has {counted(count, 'message')} of no known topic")
    query = f"SELECT topic_id, timestamp, {_DATA} FROM messages WHERE {is_wanted}"
    for number, arrival, data in database.execute(query) if scan.wanted else ():
        if not isinstance(arrival, int):
            raise sqlite3.DatabaseError("a message has no time")
        scan.keep(scan.topics[number], arrival, data)


def _salvage(copy: Path, scan: BagScan) -> None:
    """Read the rows of every page that is left, although the tree above the pages is broken."""
    page_size, count = _pages(copy)
    with copy.open("r+b") as file:  # The header counts only the pages of the last commit.
        file.seek(_HEADER.size - 4)
        file.write(max(count, copy.stat().st_size // page_size).to_bytes(4, "big"))
    with closing(_connect_to_broken(copy)) as database:
        is_wanted = _read_topics(database, scan)

    columns = f"id, topic_id, timestamp, CASE WHEN {is_wanted} THEN {_DATA} END"
    kept = {}
    for row, number, arrival, data in _leaf_rows(copy, _leaf_pages(copy, page_size), columns):
        if number in scan.topics:
            scan.count(scan.topics[number])
        if data is not None:
            kept[row] = (scan.topics[number], arrival, data)
    for row in sorted(kept):
        scan.keep(*kept[row])


def _connect_to_broken(copy: Path) -> sqlite3.Connection:
    database = _connect(copy, "mode=rw")
    database.execute("PRAGMA writable_schema = ON")  # Also accepts a file that is too short.
    database.execute("PRAGMA synchronous = OFF")
    database.execute("PRAGMA journal_mode = OFF")
    return database


def _leaf_pages(copy: Path, page_size: int) -> list[int]:
    """Return the numbers of the pages that hold rows.

    Zeros stand in for lost bytes, and may begin inside a page. Such a page is left out.
    """
    zeros = bytes(page_size)
    with copy.open("rb", buffering=BLOCK_BYTES) as file:
        pages = iter(lambda: file.read(page_size), b"")
        return [
            number
            for number, (page, following) in enumerate(pairwise(chain(pages, [b""])), 1)
            if page.startswith(_TABLE_LEAF) and not (page.endswith(b"\0") and following == zeros)
        ]


def _leaf_rows(copy: Path, leaves: list[int], columns: str) -> Iterator[tuple]:
    """Enter each page into the schema as a table of its own, and yield what SQLite reads there."""
    insert = "INSERT INTO sqlite_master VALUES ('table', :name, :name, :page, :sql)"
    create = "CREATE TABLE leaf_{}(id INTEGER PRIMARY KEY, topic_id, timestamp, data)"
    for start in range(0, len(leaves), _LEAVES_AT_ONCE):
        pages = leaves[start : start + _LEAVES_AT_ONCE]
        tables = [{"name": f"leaf_{n}", "page": n, "sql": create.format(n)} for n in pages]
        with closing(_connect_to_broken(copy)) as database:
            database.execute("DELETE FROM sqlite_master WHERE name GLOB 'leaf_*'")
            database.executemany(insert, tables)
        with closing(_connect_to_broken(copy)) as database:
            for page in pages:
                query = f"SELECT {columns} FROM leaf_{page} WHERE {_IS_MESSAGE}"
                with suppress(sqlite3.DatabaseError):
                    yield from database.execute(query)
