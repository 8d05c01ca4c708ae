from libc.stdint cimport int64_t
from libc.string cimport memcpy

cdef enum:
    # Dropping this many of a double's low bits leaves 128 buckets to each doubling.
    BUCKET_SHIFT = 45

cdef struct Index:
    # Finds a positive time among increasing nodes in a step or two, whatever their number.
    const double* nodes
    Py_ssize_t count
    const int* below
    int64_t first_bucket
    int64_t last_bucket


cdef class TimeIndex:
    cdef Index index
    cdef object arrays


cdef inline int64_t bucket_of(double time) noexcept nogil:
    cdef int64_t bits
    memcpy(&bits, &time, sizeof(double))
    return bits >> BUCKET_SHIFT


cdef inline Py_ssize_t nodes_below(const Index* index, double time) noexcept nogil:
    """How many nodes are less than `time`."""
    cdef int64_t bucket = min(max(bucket_of(time), index.first_bucket), index.last_bucket)
    cdef Py_ssize_t count = index.below[bucket - index.first_bucket]
    # The nodes end with infinity. The first step is taken too often to leave to a branch.
    count += index.nodes[count] < time
    while index.nodes[count] < time:
        count += 1
    return count
