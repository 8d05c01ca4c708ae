"""The schema, as a list of steps. A released step never changes: a change is a new step."""

import secrets

import sqlalchemy

from volsmith.errors import InputError
from volsmith_services.store.database import Database, StoreUnavailableError, Transaction

# Any number will do, so long as every replica uses the same one.
_ADVISORY_LOCK = int.from_bytes(b"volsmith")

# Times are microseconds since 1970. SQLite gives a type that it doesn't know, such as BYTEA, no
# special treatment, and stores the bytes as they are.
MIGRATIONS: tuple[tuple[str, ...], ...] = (
    (
        "CREATE TABLE store (identity TEXT NOT NULL, revision BIGINT NOT NULL)",
        "INSERT INTO store VALUES (:identity, 0)",
        """CREATE TABLE underlyings (
            underlying TEXT PRIMARY KEY,
            last_version BIGINT NOT NULL,
            latest_version BIGINT NOT NULL,
            latest_as_of BIGINT NOT NULL,
            reference_version BIGINT
        )""",
        """CREATE TABLE surfaces (
            underlying TEXT NOT NULL,
            version BIGINT NOT NULL,
            revision BIGINT NOT NULL UNIQUE,
            as_of BIGINT NOT NULL,
            published BIGINT NOT NULL,
            digest TEXT NOT NULL,
            summary BYTEA NOT NULL,
            calibration BYTEA NOT NULL,
            quotes BYTEA,
            PRIMARY KEY (underlying, version),
            UNIQUE (underlying, digest)
        )""",
        "CREATE INDEX surfaces_by_time ON surfaces (underlying, as_of, version)",
        """CREATE TABLE forwards (
            underlying TEXT PRIMARY KEY,
            revision BIGINT NOT NULL,
            exchange TEXT NOT NULL,
            forwards BYTEA NOT NULL,
            state_before BYTEA
        )""",
    ),
)


def prepare(database: Database, migrate: bool = True) -> int:
    """Brings the schema up to date, or only checks it, and gives its version.

    All steps are one transaction under one lock, so any number of servers may start at once.
    """
    with database.transaction(writes=migrate, prepared=False) as transaction:
        if migrate and not database.is_sqlite:
            transaction.run("SELECT pg_advisory_xact_lock(:key)", key=_ADVISORY_LOCK)
        version = _version(transaction)
        if version > len(MIGRATIONS):
            raise InputError(
                f"The store's schema is version {version}, and this Volsmith knows up to "
                f"{len(MIGRATIONS)}. Upgrade Volsmith."
            )
        if version < len(MIGRATIONS):
            if not migrate:
                raise StoreUnavailableError("the schema is behind: run volsmith-server migrate")
            _apply(transaction, version)
    database.is_prepared = True
    return len(MIGRATIONS)


def _version(transaction: Transaction) -> int:
    if not sqlalchemy.inspect(transaction.connection).has_table("migrations"):
        return 0
    return int(transaction.run("SELECT max(version) FROM migrations").scalar_one())


def _apply(transaction: Transaction, done: int) -> None:
    transaction.run("CREATE TABLE IF NOT EXISTS migrations (version INTEGER PRIMARY KEY)")
    for version, statements in enumerate(MIGRATIONS[done:], start=done + 1):
        for statement in statements:
            transaction.run(statement, identity=secrets.token_hex(8))
        transaction.run("INSERT INTO migrations VALUES (:version)", version=version)
