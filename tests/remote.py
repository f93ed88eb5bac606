"""Databases and object stores as their other users see them, and a connection that breaks."""

import datetime as dt
import io
import json
import select
import socket
import sqlite3
import threading
from contextlib import closing, contextmanager, suppress

import duckdb
import pyarrow.parquet

from schemas.outputs import TABLES

NAMES = [name for table in TABLES for name in (table, f"latest_{table}")]
FROM_ENVIRONMENT = {"db": {"url_env": "DB_URL"}}


def comparable(rows):
    """SQLite has dates as text, and truth as numbers."""

    def cell(value):
        if isinstance(value, dt.datetime):
            return f"{value:%Y-%m-%d %H:%M:%S.%f}"
        return str(value) if isinstance(value, dt.date) else int(value) if isinstance(value, bool) else value

    return sorted((tuple(map(cell, row)) for row in rows), key=repr)


def local_tables(space, names=NAMES):
    with duckdb.connect(space.published / "plans.duckdb", read_only=True) as connection:
        return sql_tables(connection, names)


def sql_tables(connection, names=NAMES, schema=""):
    tables = {}
    for name in names:
        cursor = connection.execute(f"SELECT * FROM {schema}{name}")
        tables[name] = [column[0] for column in cursor.description], comparable(cursor.fetchall())
    return tables


def sqlite(path):
    return closing(sqlite3.connect(path, isolation_level=None))


def parquet_table(files, paths):
    parts = [pyarrow.parquet.read_table(io.BytesIO(files.cat_file(path))) for path in paths]
    return parts[0].column_names, comparable(row.values() for part in parts for row in part.to_pylist())


def manifest_tables(files, root, names=NAMES):
    tables = json.loads(files.cat_file(f"{root}/_sirp/manifest.json"))["tables"]
    return {name: parquet_table(files, [f"{root}/{x}" for x in tables[name]["parts"].values()]) for name in names}


def plain_tables(files, root, names):
    return {
        name: parquet_table(files, files.glob(f"{root}/{name}/*.parquet") or [f"{root}/{name}.parquet"])
        for name in names
    }


class Line:
    """Passes so many pieces, in either direction, and half of the next. After that it lets nobody through."""

    def __init__(self, port):
        self.port = port
        self.left = float("inf")

    def carry(self, client, port):
        with client, socket.create_connection(("127.0.0.1", port)) as server, suppress(OSError):
            other = {client: server, server: client}
            for end in other:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while self.left >= 0:
                end = select.select(list(other), [], [])[0][0]
                if not (piece := end.recv(2**16)):
                    return
                self.left -= 1
                other[end].sendall(piece if self.left >= 0 else piece[: len(piece) // 2])


@contextmanager
def line_to(port):
    """A proxy on loopback."""

    def serve():
        with suppress(OSError):
            while True:
                threading.Thread(target=line.carry, args=(listener.accept()[0], port), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        line = Line(listener.getsockname()[1])
        threading.Thread(target=serve, daemon=True).start()
        yield line
        listener.shutdown(socket.SHUT_RDWR)
