"""Connections and transactions."""

import contextlib
import sqlite3
from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy
from sqlalchemy import exc

from volsmith.errors import InputError, ServiceError

_WAIT_SECONDS = 10
_POSTGRES_ARGUMENTS = {
    "connect_timeout": 3,
    "application_name": "volsmith",
    # A server that vanishes without closing its sockets is given up on within seconds.
    "tcp_user_timeout": 10_000,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
}
_URL_FORMS = "sqlite:///PATH or postgresql://USER:PASSWORD@HOST/DATABASE"


class StoreUnavailableError(ServiceError):
    """Callers get a plain message. The driver's names hosts and users, so it is only a note."""

    def __init__(self, cause: str) -> None:
        super().__init__("The store is not available. Try again shortly.", "UNAVAILABLE")
        self.add_note(" ".join(cause.split()))


class Transaction:
    def __init__(self, connection: sqlalchemy.Connection) -> None:
        self.connection = connection

    def run(self, statement: str, **parameters: object) -> sqlalchemy.CursorResult[Any]:
        return self.connection.execute(sqlalchemy.text(statement), parameters)

    def all(self, statement: str, **parameters: object) -> Sequence[sqlalchemy.Row[Any]]:
        return self.run(statement, **parameters).all()

    def first(self, statement: str, **parameters: object) -> sqlalchemy.Row[Any] | None:
        return self.run(statement, **parameters).first()


class Database:
    def __init__(self, url: str) -> None:
        self._engine = _engine(url)
        self.is_sqlite = self._engine.dialect.name == "sqlite"
        # Until the schema has been checked, only a migration may use the database.
        self.is_prepared = False

    @contextlib.contextmanager
    def transaction(self, writes: bool = False, prepared: bool = True) -> Iterator[Transaction]:
        """Commits if the block succeeds."""
        if prepared and not self.is_prepared:
            raise StoreUnavailableError("the schema has not been checked yet")
        try:
            with self._engine.begin() as connection:
                if writes and self.is_sqlite:
                    # Taking the write lock first makes a second writer wait rather than fail.
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                yield Transaction(connection)
        except (exc.IntegrityError, exc.DataError):
            raise
        except exc.DBAPIError as error:
            raise StoreUnavailableError(str(error.orig)) from None
        except exc.TimeoutError:
            raise StoreUnavailableError("every connection is in use") from None

    def close(self) -> None:
        self._engine.dispose()


def _engine(text: str) -> sqlalchemy.Engine:
    try:
        url = sqlalchemy.make_url(text)
    except (exc.ArgumentError, ValueError):
        raise InputError(f"The store's URL must be {_URL_FORMS}.", "store") from None
    pool = {"pool_size": 4, "max_overflow": 8, "pool_timeout": 2, "hide_parameters": True}
    if url.drivername == "sqlite" and url.database not in (None, "", ":memory:"):
        engine = sqlalchemy.create_engine(
            url, connect_args={"timeout": _WAIT_SECONDS, "isolation_level": None}, **pool
        )
        sqlalchemy.event.listen(engine, "connect", _prepare_sqlite)
        return engine
    if url.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError(f"The store's URL must be {_URL_FORMS}.", "store")
    try:
        return sqlalchemy.create_engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args={k: v for k, v in _POSTGRES_ARGUMENTS.items() if k not in url.query},
            pool_pre_ping=True,
            **pool,
        )
    except ImportError:
        raise InputError(
            "PostgreSQL needs an extra. In Volsmith's source folder, run: pip install '.[postgres]'"
        ) from None


def _prepare_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.execute("PRAGMA journal_mode = WAL")  # Readers don't wait for the writer.
    connection.execute("PRAGMA cache_size = -256")  # In KB. Surfaces have a cache of their own.
    connection.execute("PRAGMA synchronous = FULL")  # A commit survives a loss of power.
