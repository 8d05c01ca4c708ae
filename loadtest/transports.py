"""Two ways to carry calls to a server."""

import functools
import queue
import select
import socket
import struct
import time
from collections import deque
from typing import NamedTuple, Protocol

import grpc
import hpack

from volsmith.wire.channel import open_channel

DEADLINE_SECONDS = 30


class Reply(NamedTuple):
    number: int
    code: str
    body: bytes
    at: float


class Transport(Protocol):
    def send(self, number: int, path: str, payload: bytes) -> None:
        """Starts a call, and does not wait for it."""

    def receive(self, seconds: float) -> list[Reply]:
        """Whatever calls have ended, after waiting at most `seconds` for one."""


class Balanced:
    """The channel that `volsmith.Client` uses, with its round robin and its retries."""

    def __init__(self, target: str) -> None:
        self._channel = open_channel(target)
        self._method = functools.cache(self._channel.unary_unary)
        self._replies: queue.SimpleQueue[Reply] = queue.SimpleQueue()
        self._started: set[object] = set()  # gRPC cancels a call that is garbage-collected.

    def send(self, number: int, path: str, payload: bytes) -> None:
        def finish(call: "grpc.Future[bytes]") -> None:
            at, code = time.perf_counter(), call.code().name  # type: ignore[attr-defined]
            self._started.discard(call)
            self._replies.put(Reply(number, code, call.result() if code == "OK" else b"", at))

        call = self._method(path).future(payload, DEADLINE_SECONDS)
        self._started.add(call)
        call.add_done_callback(finish)

    def receive(self, seconds: float) -> list[Reply]:
        try:
            return [self._replies.get(timeout=seconds)]
        except queue.Empty:
            return []

    def close(self) -> None:
        self._channel.close()


# HTTP/2 (RFC 9113): a frame's header holds its length and type, its flags, and its stream.
_FRAME = struct.Struct(">IBI")
_SETTING = struct.Struct(">HI")
_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_DATA, _HEADERS, _RESET, _SETTINGS, _PING, _WINDOW_UPDATE = 0, 1, 3, 4, 6, 8
_END_STREAM, _ACK, _END_HEADERS = 1, 1, 4
_TABLE_SIZE, _INITIAL_WINDOW, _FRAME_SIZE = 1, 4, 5
_FIRST_WINDOW, _LARGEST_WINDOW = 2**16 - 1, 2**31 - 1
_FIRST_FRAME_SIZE, _LARGEST_FRAME_SIZE = 2**14, 2**24 - 1
_CANCEL = 8
# gRPC puts a flag for compression and a length before each message.
_PREFIX = struct.Struct(">BI")
_CODES = {b"%d" % code.value[0]: code.name for code in grpc.StatusCode}


class Direct:
    """Unary gRPC on one plain socket, with no retries.

    A call through grpcio or h2 costs its caller about what it costs the server. Such a generator
    could never offer three times a server's capacity, and its own time would pad both sides of
    every ratio.
    """

    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port), DEADLINE_SECONDS)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._chunk = memoryview(bytearray(2**20))
        self._received = bytearray()
        self._stream = -1
        self._open: dict[int, tuple[int, list[bytes]]] = {}
        self._unsent: deque[tuple[int, memoryview]] = deque()
        # What may be sent: on the connection, and on each stream beyond its initial window.
        self._window = self._initial_window = _FIRST_WINDOW
        self._credits: dict[int, int] = {}
        self._frame_size = _FIRST_FRAME_SIZE
        self._unacknowledged = 0
        # With no table of headers, equal blocks mean the same, so each is decoded only once.
        ours = {_TABLE_SIZE: 0, _INITIAL_WINDOW: _LARGEST_WINDOW, _FRAME_SIZE: _LARGEST_FRAME_SIZE}
        self._outgoing = bytearray(_PREFACE)
        self._put(_SETTINGS, 0, 0, b"".join(_SETTING.pack(*pair) for pair in ours.items()))
        self._put(_WINDOW_UPDATE, 0, 0, (_LARGEST_WINDOW - _FIRST_WINDOW).to_bytes(4))

    def send(self, number: int, path: str, payload: bytes) -> None:
        self._stream += 2
        self._open[self._stream] = (number, [])
        self._credits[self._stream] = 0
        self._put(_HEADERS, _END_HEADERS, self._stream, _request_headers(path))
        self._unsent.append((self._stream, memoryview(_PREFIX.pack(0, len(payload)) + payload)))
        self._put_messages()

    def receive(self, seconds: float) -> list[Reply]:
        self._flush()
        if not select.select([self._socket], [], [], seconds)[0]:
            return []
        if not (count := self._socket.recv_into(self._chunk)):
            raise ConnectionError("The server closed the connection.")
        at, replies, start, received = time.perf_counter(), [], 0, self._received
        received += self._chunk[:count]
        while len(received) >= start + _FRAME.size:
            head, flags, stream = _FRAME.unpack_from(received, start)
            if (end := start + _FRAME.size + (head >> 8)) > len(received):
                break
            code = self._take(
                head & 0xFF, flags, stream, bytes(received[start + _FRAME.size : end])
            )
            if code and stream in self._open:
                number, parts = self._open.pop(stream)
                self._credits.pop(stream, None)
                replies.append(Reply(number, code, b"".join(parts)[_PREFIX.size :], at))
            start = end
        del received[:start]
        self._put_messages()
        return replies

    def close(self) -> None:
        self._socket.close()

    def _take(self, kind: int, flags: int, stream: int, payload: bytes) -> str | None:
        """Acts on a frame, and gives the call's status if it is the last."""
        if kind == _DATA:
            self._open[stream][1].append(payload)
            self._unacknowledged += len(payload)
            if self._unacknowledged > _LARGEST_WINDOW // 2:
                self._put(_WINDOW_UPDATE, 0, 0, self._unacknowledged.to_bytes(4))
                self._unacknowledged = 0
        elif kind == _HEADERS and flags & _END_STREAM:
            return _status(payload)
        elif kind == _RESET:
            return "CANCELLED" if int.from_bytes(payload) == _CANCEL else "INTERNAL"
        elif kind == _WINDOW_UPDATE and not stream:
            self._window += int.from_bytes(payload)
        elif kind == _WINDOW_UPDATE and stream in self._credits:
            self._credits[stream] += int.from_bytes(payload)
        elif kind == _PING and not flags & _ACK:
            self._put(_PING, _ACK, 0, payload)
        elif kind == _SETTINGS and not flags & _ACK:
            theirs = dict(_SETTING.iter_unpack(payload))
            self._initial_window = theirs.get(_INITIAL_WINDOW, self._initial_window)
            self._frame_size = theirs.get(_FRAME_SIZE, self._frame_size)
            self._put(_SETTINGS, _ACK, 0, b"")
        return None

    def _put_messages(self) -> None:
        """As much of each as flow control allows. One that is held up doesn't hold up the rest."""
        for _ in range(len(self._unsent)):
            stream, rest = self._unsent.popleft()
            while rest and stream in self._credits:
                own = self._initial_window + self._credits[stream]
                if (size := min(len(rest), self._frame_size, self._window, own)) <= 0:
                    self._unsent.append((stream, rest))
                    break
                self._put(_DATA, _END_STREAM if size == len(rest) else 0, stream, rest[:size])
                self._window -= size
                self._credits[stream] -= size
                rest = rest[size:]

    def _put(self, kind: int, flags: int, stream: int, payload: bytes | memoryview) -> None:
        self._outgoing += _FRAME.pack(len(payload) << 8 | kind, flags, stream)
        self._outgoing += payload

    def _flush(self) -> None:
        if self._outgoing:
            self._socket.sendall(self._outgoing)
            self._outgoing.clear()


@functools.cache
def _request_headers(path: str) -> bytes:
    headers = {
        ":method": "POST",
        ":scheme": "http",
        ":path": path,
        ":authority": "localhost",
        "content-type": "application/grpc",
        "te": "trailers",
        "grpc-timeout": f"{DEADLINE_SECONDS}S",
    }
    unindexed = [hpack.NeverIndexedHeaderTuple(*header) for header in headers.items()]
    return hpack.Encoder().encode(unindexed, huffman=False)


@functools.lru_cache(maxsize=256)
def _status(trailers: bytes) -> str:
    headers = dict(hpack.Decoder().decode(trailers, raw=True))
    return _CODES.get(headers.get(b"grpc-status", b""), "UNKNOWN")
