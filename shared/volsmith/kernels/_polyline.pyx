"""Piecewise-linear functions of time, for the curves that every lookup goes through."""

import numpy as np

from libc.math cimport NAN

cdef enum:
    # Nodes more than 32 doublings before the last share one bucket.
    MAX_BUCKETS = 4096


cdef class TimeIndex:
    def __cinit__(self, const double[::1] times):
        """`times` are positive and increasing, and there may be none."""
        cdef Py_ssize_t count = times.shape[0], node = 0
        cdef double[::1] nodes = np.append(times, np.inf)
        cdef int64_t last = bucket_of(nodes[max(count - 1, 0)]), bucket
        cdef int64_t first = min(max(bucket_of(nodes[0]), last - MAX_BUCKETS), last)
        cdef int[::1] below = np.zeros(last - first + 1, np.intc)
        for bucket in range(first + 1, last + 1):
            while node < count and bucket_of(nodes[node]) < bucket:
                node += 1
            below[bucket - first] = node
        self.arrays = nodes, below
        self.index = Index(&nodes[0], count, &below[0], first, last)

    def __reduce__(self):
        return TimeIndex, (np.array(self.arrays[0])[: self.index.count],)

    def count_before(self, times):
        """How many nodes are less than each of any shape of times."""
        cdef const double[::1] t = np.asarray(times, np.float64).ravel()
        counts = np.empty(np.shape(times), np.intp)
        cdef Py_ssize_t[::1] out = counts.reshape(-1)
        cdef Py_ssize_t i
        with nogil:
            for i in range(t.shape[0]):
                out[i] = nodes_below(&self.index, t[i])
        return counts


cdef class Polyline:
    """The line from (0, 0) through each (time, value), and on from the last at `last_slope`."""

    cdef TimeIndex times
    cdef double[:, ::1] pieces  # Each row is a start, the value there and the slope.
    cdef tuple arguments

    def __cinit__(self, times, values, double last_slope):
        cdef const double[::1] t = times, y = values
        cdef Py_ssize_t i
        self.arguments, self.times = (times, values, last_slope), TimeIndex(t)
        self.pieces = np.zeros((t.shape[0] + 1, 3))
        for i in range(t.shape[0]):
            self.pieces[i, 2] = (y[i] - self.pieces[i, 1]) / (t[i] - self.pieces[i, 0])
            self.pieces[i + 1, 0], self.pieces[i + 1, 1] = t[i], y[i]
        self.pieces[t.shape[0], 2] = last_slope

    def __reduce__(self):
        return Polyline, self.arguments

    def values(self, times):
        """The function at any shape of times."""
        return self.evaluate(times, False)

    def slopes(self, times):
        """Its slope; at a node, the slope just before it."""
        return self.evaluate(times, True)

    cdef evaluate(self, times, bint wants_slope):
        result = np.array(times, np.float64, order="C")
        cdef double[::1] t = result.reshape(-1)
        cdef const double* pieces = &self.pieces[0, 0]
        cdef const double* piece
        cdef Index index = self.times.index
        cdef double time = NAN, value = NAN
        cdef Py_ssize_t i
        with nogil:
            for i in range(t.shape[0]):
                if t[i] != time:  # A chain or a book repeats each expiry many times.
                    time = t[i]
                    piece = pieces + 3 * nodes_below(&index, time)
                    value = piece[2] if wants_slope else piece[1] + piece[2] * (time - piece[0])
                t[i] = value
        return result
