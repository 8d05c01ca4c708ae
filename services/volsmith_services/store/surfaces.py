"""Immutable surface versions.

Every write first advances the store's one revision counter. That row's lock puts all writes in one
order, which is also the order of their commits, so a reader who has seen a revision can never
later meet a lower one.
"""

import hashlib
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Row

from volsmith.errors import NotFoundError
from volsmith.v1.versions_pb2 import SurfaceEntry, SurfaceSelector, SurfaceVersion
from volsmith_services.store.database import Database, Transaction

_MICROSECONDS_PER_DAY = 86_400e6
_ENTRY = """s.revision, s.summary, s.version = u.latest_version AS is_latest,
    s.version = u.reference_version AS is_reference"""
_JOINED = "FROM surfaces s JOIN underlyings u ON u.underlying = s.underlying"
_CURRENT = "s.version IN (u.latest_version, u.reference_version)"


@dataclass(frozen=True, slots=True)
class Retention:
    """Zero is no limit. An underlying's latest and reference versions always stay."""

    versions: int = 0
    days: float = 0


class Position(NamedTuple):
    """`identity` tells this database from any that it replaced."""

    identity: str
    revision: int


class StoredSurface(NamedTuple):
    """`calibration` is a serialized message, and is empty where it was not asked for."""

    entry: SurfaceEntry
    revision: int
    calibration: bytes


class SurfaceStore:
    def __init__(self, database: Database, retention: Retention) -> None:
        self._database = database
        self._retention = retention

    def publish(
        self, summary: SurfaceVersion, calibration: bytes, quotes: bytes | None
    ) -> tuple[SurfaceEntry, bool]:
        """The surface's entry, and whether it is new. `summary` gets its number and time here."""
        digest = hashlib.sha256(calibration + (quotes or b"")).hexdigest()
        key = {"underlying": summary.underlying, "digest": digest}
        with self._database.transaction(writes=True) as transaction:
            revision = _advance(transaction)
            if known := _find(transaction, "s.digest = :digest", key):
                return known.entry, False
            as_of = summary.as_of.ToMicroseconds()
            summary.version = _next_version(transaction, summary.underlying, as_of)
            summary.publish_time.GetCurrentTime()
            transaction.run(
                """INSERT INTO surfaces VALUES (:underlying, :version, :revision, :as_of,
                    :published, :digest, :summary, :calibration, :quotes)""",
                version=summary.version,
                revision=revision,
                as_of=as_of,
                published=summary.publish_time.ToMicroseconds(),
                summary=summary.SerializeToString(),
                calibration=calibration,
                quotes=quotes,
                **key,
            )
            self._prune(transaction, summary.underlying)
            created = _find(transaction, "s.digest = :digest", key)
        assert created is not None
        return created.entry, True

    def mark_reference(self, underlying: str, version: int) -> SurfaceEntry:
        key = {"underlying": underlying, "version": version}
        with self._database.transaction(writes=True) as transaction:
            # With a new revision, the version goes out to watchers again.
            transaction.run(
                """UPDATE surfaces SET revision = :revision
                WHERE underlying = :underlying AND version = :version""",
                revision=_advance(transaction),
                **key,
            )
            transaction.run(
                """UPDATE underlyings SET reference_version = :version
                WHERE underlying = :underlying""",
                **key,
            )
            marked = _find(transaction, "s.version = :version", key)
            if marked is None:
                raise _not_found(underlying, f" with the version {version}")
        return marked.entry

    def get(self, underlying: str, selector: SurfaceSelector) -> StoredSurface:
        condition, value, wanted = _choice(selector)
        with self._database.transaction() as transaction:
            found = _find(
                transaction, condition, {"underlying": underlying, "value": value}, "s.calibration"
            )
        if found is None:
            raise _not_found(underlying, wanted)
        return found

    def quotes(self, underlying: str, version: int) -> bytes | None:
        with self._database.transaction() as transaction:
            row = transaction.first(
                "SELECT quotes FROM surfaces WHERE underlying = :underlying AND version = :version",
                underlying=underlying,
                version=version,
            )
        if row is None:
            raise _not_found(underlying, f" with the version {version}")
        return None if row.quotes is None else bytes(row.quotes)

    def latest(self, after: str, count: int) -> list[StoredSurface]:
        """The latest version of each underlying whose name follows `after`."""
        return self._select(
            "s.version = u.latest_version AND u.underlying > :after ORDER BY u.underlying",
            {"after": after, "count": count},
        )

    def versions(self, underlying: str, before: int, count: int) -> list[StoredSurface]:
        return self._select(
            "s.underlying = :underlying AND s.version < :before ORDER BY s.version DESC",
            {"underlying": underlying, "before": before, "count": count},
        )

    def changes(
        self, after: int, until: int, count: int, only_current: bool, with_calibrations: bool
    ) -> list[StoredSurface]:
        """What was published or marked in a span of revisions."""
        current = f"AND {_CURRENT}" if only_current else ""
        return self._select(
            f"s.revision > :after AND s.revision <= :until {current} ORDER BY s.revision",
            {"after": after, "until": until, "count": count},
            "s.calibration" if with_calibrations else "NULL",
        )

    def position(self) -> Position:
        with self._database.transaction() as transaction:
            row = transaction.run("SELECT identity, revision FROM store").one()
        return Position(row.identity, row.revision)

    def _select(
        self, clauses: str, parameters: dict[str, Any], payload: str = "NULL"
    ) -> list[StoredSurface]:
        with self._database.transaction() as transaction:
            rows = transaction.all(
                f"SELECT {_ENTRY}, {payload} AS payload {_JOINED} WHERE {clauses} LIMIT :count",
                **parameters,
            )
        return [_stored(row) for row in rows]

    def _prune(self, transaction: Transaction, underlying: str) -> None:
        versions, days = self._retention.versions, self._retention.days
        if not (versions or days):
            return
        too_many = "s.version <= u.last_version - :versions" if versions else "FALSE"
        transaction.run(
            f"""DELETE FROM surfaces WHERE underlying = :underlying AND version IN (
                SELECT s.version {_JOINED} WHERE s.underlying = :underlying
                AND s.version NOT IN
                    (u.last_version, u.latest_version, coalesce(u.reference_version, 0))
                AND ({too_many} OR s.published < :oldest))""",
            underlying=underlying,
            versions=versions,
            oldest=int(time.time() * 1e6 - days * _MICROSECONDS_PER_DAY) if days else 0,
        )


def _advance(transaction: Transaction) -> int:
    statement = "UPDATE store SET revision = revision + 1 RETURNING revision"
    return int(transaction.run(statement).scalar_one())


def _next_version(transaction: Transaction, underlying: str, as_of: int) -> int:
    """Numbers a new version, and makes it the latest unless its quotes are older than those."""
    is_late = "excluded.latest_as_of < u.latest_as_of"
    result = transaction.run(
        f"""INSERT INTO underlyings AS u VALUES (:underlying, 1, 1, :as_of, NULL)
        ON CONFLICT (underlying) DO UPDATE SET
            last_version = u.last_version + 1,
            latest_version = CASE WHEN {is_late} THEN u.latest_version ELSE u.last_version + 1 END,
            latest_as_of = CASE WHEN {is_late} THEN u.latest_as_of ELSE excluded.latest_as_of END
        RETURNING last_version""",
        underlying=underlying,
        as_of=as_of,
    )
    return int(result.scalar_one())


def _choice(selector: SurfaceSelector) -> tuple[str, int, str]:
    """A selector as SQL, the value that the SQL takes, and words."""
    if selector.HasField("version"):
        return "s.version = :value", selector.version, f" with the version {selector.version}"
    if selector.HasField("as_of"):
        return (
            "s.as_of <= :value ORDER BY s.as_of DESC, s.version DESC",
            selector.as_of.ToMicroseconds(),
            f" as of {selector.as_of.ToJsonString()}",
        )
    if selector.reference:
        return "s.version = u.reference_version", 0, " that is marked as the reference"
    return "s.version = u.latest_version", 0, ". Publish one first"


def _find(
    transaction: Transaction, condition: str, parameters: dict[str, Any], payload: str = "NULL"
) -> StoredSurface | None:
    row = transaction.first(
        f"""SELECT {_ENTRY}, {payload} AS payload {_JOINED}
        WHERE s.underlying = :underlying AND {condition} LIMIT 1""",
        **parameters,
    )
    return None if row is None else _stored(row)


def _stored(row: Row[Any]) -> StoredSurface:
    entry = SurfaceEntry(is_latest=bool(row.is_latest), is_reference=bool(row.is_reference))
    entry.version.ParseFromString(row.summary)
    return StoredSurface(entry, row.revision, bytes(row.payload or b""))


def _not_found(underlying: str, wanted: str) -> NotFoundError:
    return NotFoundError(f"There is no surface for {underlying!r}{wanted}.")
