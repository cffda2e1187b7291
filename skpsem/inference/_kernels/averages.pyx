"""The indices that average the differences between a group's sample and implied moments."""

from libc.math cimport sqrt

cdef enum:
    RAW, BENTLER, BOLLEN, MPLUS


def average_residuals(layout, exists, moments, sd, bint with_means):
    """Return the RMR, Bentler's SRMR, the CRMR and Mplus's SRMR, with first moments and without.

    `moments` holds the sample's vector and the model's, and `sd` their columns' scales.
    """
    cdef const Py_ssize_t[:] owner = layout.owner, left = layout.left, right = layout.right
    cdef const unsigned char[:] is_counted = exists
    cdef const unsigned char[:] is_ordinal = layout.is_ordinal, is_given = layout.is_given
    cdef const double[:, :] vectors = moments, scales = sd
    cdef bint has_ordinal = layout.has_ordinal, is_first
    cdef Py_ssize_t at, i, j, index, n_first = owner.shape[0]
    cdef Py_ssize_t n_columns = 0, last = -1, n_pairs = 0, n_means = 0, count
    cdef double unit, model_unit
    cdef double residual[4]
    cdef double sums[2][4]  # of the squares of second moments, and of first ones
    for index in range(4):
        sums[0][index] = sums[1][index] = 0
    for at in range(vectors.shape[1]):
        if not is_counted[at]:
            continue
        if at < n_first:
            i, j = owner[at], -1
            n_columns, last = n_columns + (i != last), i
            if has_ordinal and not is_ordinal[i]:  # means beside thresholds do not count
                continue
            is_first, unit, model_unit = True, scales[0, i], scales[1, i]
        else:
            i, j = left[at - n_first], right[at - n_first]
            is_first = is_given[i] or is_given[j]  # a slope on a given covariate
            unit, model_unit = scales[0, i] * scales[0, j], scales[1, i] * scales[1, j]
        # Bentler (1995) scales both moments by the sample's, and Bollen (1989) each by its own.
        residual[RAW] = vectors[0, at] - vectors[1, at]
        residual[BENTLER] = residual[RAW] / unit
        residual[MPLUS] = vectors[0, at] / unit - vectors[1, at] / model_unit
        residual[BOLLEN] = residual[BENTLER] if is_first else residual[MPLUS]
        if i == j:
            residual[MPLUS] = residual[BENTLER]
        n_pairs += not is_first and i != j
        n_means += is_first and with_means
        for index in range(4):
            sums[is_first][index] += residual[index] * residual[index]
    found = []
    for index in range(4):
        count = n_pairs + n_columns * (index != BOLLEN)
        found.append(sqrt((sums[0][index] + with_means * sums[1][index]) / max(count + n_means, 1)))
        found.append(sqrt(sums[0][index] / max(count, 1)))
    return found
