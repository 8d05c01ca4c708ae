"""Each underlying's latest forwards, and the Kalman state that they were implied from."""

from dataclasses import dataclass

from google.protobuf.timestamp_pb2 import Timestamp

from volsmith.v1.forwards_pb2 import ForwardState, ImpliedForwards
from volsmith_services.store.database import Database


@dataclass(frozen=True, slots=True)
class ForwardRecord:
    revision: int
    exchange: str
    forwards: ImpliedForwards
    state_before: ForwardState | None

    def is_after(self, as_of: Timestamp) -> bool:
        return self.forwards.as_of.ToMicroseconds() > as_of.ToMicroseconds()

    def state_for(self, as_of: Timestamp) -> ForwardState | None:
        """A repeated snapshot starts from where its first try did, so that it counts only once."""
        if self.is_after(as_of):
            return None
        is_repeat = self.forwards.as_of.ToMicroseconds() == as_of.ToMicroseconds()
        return self.state_before if is_repeat else self.forwards.state


class ForwardStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, underlying: str) -> ForwardRecord | None:
        with self._database.transaction() as transaction:
            row = transaction.first(
                "SELECT * FROM forwards WHERE underlying = :underlying", underlying=underlying
            )
        if row is None:
            return None
        before = ForwardState.FromString(row.state_before) if row.state_before else None
        forwards = ImpliedForwards.FromString(row.forwards)
        return ForwardRecord(row.revision, row.exchange, forwards, before)

    def put(self, record: ForwardRecord) -> bool:
        """Stores a record only over the revision before its own, so one of two racers wins."""
        before = record.state_before
        with self._database.transaction(writes=True) as transaction:
            stored = transaction.first(
                """INSERT INTO forwards
                VALUES (:underlying, :revision, :exchange, :forwards, :before)
                ON CONFLICT (underlying) DO UPDATE SET
                    revision = excluded.revision, exchange = excluded.exchange,
                    forwards = excluded.forwards, state_before = excluded.state_before
                WHERE forwards.revision = excluded.revision - 1
                RETURNING revision""",
                underlying=record.forwards.underlying,
                revision=record.revision,
                exchange=record.exchange,
                forwards=record.forwards.SerializeToString(),
                before=None if before is None else before.SerializeToString(),
            )
        return stored is not None
