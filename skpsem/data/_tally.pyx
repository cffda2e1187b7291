"""Each column's range and the counts of its values, in one pass and without sorting."""

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

cdef enum:
    BITS = 8
    N_SLOTS = 1 << BITS


cdef struct Tally:
    double low, high
    bint has_few
    int size
    # The counted values as they first appear, and a hash table of their positions from 1.
    double values[N_SLOTS]
    double counts[N_SLOTS]
    unsigned char slots[N_SLOTS]


def tally_columns(
    const double[:, :] values, const double[:] frequency, const double[::1] codes, int few
):
    """Return the fields of a `Span` for each column. The `codes` are sorted.

    Gaps are passed over. Without a `frequency`, each row counts once.
    """
    cdef Tally tally
    cdef Py_ssize_t column
    cdef int at
    if few + 1 + len(codes) >= N_SLOTS:
        raise ValueError("The values to count do not fit into the hash table.")
    found = []
    for column in range(values.shape[1]):
        with nogil:
            count(&tally, values[:, column], frequency, codes, few)
        counts = {}
        for at in range(tally.size):
            if tally.has_few or not tally.low <= tally.values[at] <= tally.high:
                counts[tally.values[at]] = tally.counts[at]
        found.append((tally.low, tally.high, counts, tally.has_few))
    return found


cdef void count(
    Tally* tally, const double[:] cells, const double[:] frequency, const double[::1] codes, int few
) noexcept nogil:
    cdef double value, low = INFINITY, high = -INFINITY
    cdef bint has_few = True, is_weighted = frequency is not None
    cdef Py_ssize_t row
    cdef unsigned char* slot
    memset(tally.slots, 0, N_SLOTS)
    tally.size = 0
    for row in range(cells.shape[0]):
        if not has_few and cells[row] >= low and cells[row] <= high:
            continue
        value = cells[row] + 0.0  # the two zeros are one value
        if value != value:
            continue
        slot = find(tally, value)
        if not slot[0]:
            if not is_among(value, codes):
                low, high = min(low, value), max(high, value)
                if not has_few:
                    continue
            tally.values[tally.size], tally.counts[tally.size] = value, 0
            tally.size += 1
            slot[0], has_few = tally.size, tally.size <= few
        tally.counts[slot[0] - 1] += frequency[row] if is_weighted else 1
    tally.low, tally.high, tally.has_few = low, high, has_few


cdef inline unsigned char* find(Tally* tally, double value) noexcept nogil:
    """Return the slot that has the value, or else the empty one where it belongs."""
    cdef uint64_t at
    memcpy(&at, &value, sizeof(double))
    at = ((at ^ (at >> 32)) * 0x9E3779B97F4A7C15ULL) >> (64 - BITS)  # Fibonacci hashing
    while tally.slots[at] and tally.values[tally.slots[at] - 1] != value:
        at = (at + 1) % N_SLOTS
    return &tally.slots[at]


cdef inline bint is_among(double value, const double[::1] codes) noexcept nogil:
    cdef Py_ssize_t middle, start = 0, stop = codes.shape[0]
    while start < stop:
        middle = (start + stop) // 2
        if codes[middle] == value:
            return True
        if codes[middle] < value:
            start = middle + 1
        else:
            stop = middle
    return False
