"""BLAS and LAPACK for row-major matrices, with plain loops where a call costs more."""

from libc.math cimport fabs, log, sqrt
from scipy.linalg.cython_blas cimport dgemm, dsymv, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dpotri

cdef enum:
    SMALL = 32
    FEW_PRODUCTS = 800  # below so many, BLAS spends longer on packing than on multiplying
    TILE = 3


cdef struct Product:
    # C = alpha A B + beta C, with the distances between rows, columns, and the k terms of a sum.
    const double* a
    const double* b
    double* c
    Py_ssize_t a_row, a_step, b_column, b_step, c_row, k
    double alpha, beta


cdef void gemm(
    bint transpose_a, bint transpose_b, int m, int n, int k, double alpha,
    const double* a, int lda, const double* b, int ldb, double beta, double* c, int ldc,
) noexcept nogil:
    """C = alpha op(A) op(B) + beta C, with C of shape (m, n)."""
    cdef char op_a = b"T" if transpose_a else b"N"
    cdef char op_b = b"T" if transpose_b else b"N"
    if m == 0 or n == 0:
        return
    if <Py_ssize_t>m * n * k < FEW_PRODUCTS:
        small_gemm(transpose_a, transpose_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
        return
    # BLAS refuses a leading dimension of 0, also for an empty matrix.
    lda, ldb = max(lda, 1), max(ldb, 1)
    # Column-major BLAS sees transposes, and C' = op(B)' op(A)'.
    dgemm(&op_b, &op_a, &n, &m, &k, &alpha, <double*>b, &ldb, <double*>a, &lda, &beta, c, &ldc)


cdef inline void small_gemm(
    bint transpose_a, bint transpose_b, int m, int n, int k, double alpha,
    const double* a, int lda, const double* b, int ldb, double beta, double* c, int ldc,
) noexcept nogil:
    """`gemm` by plain loops, on tiles of C that are small enough for the registers."""
    cdef Py_ssize_t i, j
    cdef Product product = Product(
        a=a, a_row=1 if transpose_a else lda, a_step=lda if transpose_a else 1,
        b=b, b_column=ldb if transpose_b else 1, b_step=1 if transpose_b else ldb,
        c=c, c_row=ldc, k=k, alpha=alpha, beta=beta,
    )
    for i in range(m // TILE):
        for j in range(n // TILE):
            multiply_tile(&product, i * TILE, j * TILE, TILE, TILE)
        for j in range(n - n % TILE, n):
            multiply_tile(&product, i * TILE, j, TILE, 1)
    for i in range(m - m % TILE, m):
        for j in range(n // TILE):
            multiply_tile(&product, i, j * TILE, 1, TILE)
        for j in range(n - n % TILE, n):
            multiply_tile(&product, i, j, 1, 1)


cdef inline void multiply_tile(
    const Product* of, Py_ssize_t row, Py_ssize_t column, int height, int width
) noexcept nogil:
    """Compute the part of C that starts here. Its size must be known to the compiler."""
    cdef double sums[TILE][TILE]
    cdef const double* a = of.a + row * of.a_row
    cdef const double* b = of.b + column * of.b_column
    cdef double* c = of.c + row * of.c_row + column
    cdef Py_ssize_t i, j, at = 0
    for i in range(height):
        for j in range(width):
            sums[i][j] = 0
    # Given a count of steps, compilers vectorize this loop, which is slower for so few.
    while at < of.k * of.a_step:
        for i in range(height):
            for j in range(width):
                sums[i][j] += a[i * of.a_row + at] * b[j * of.b_column]
        at, b = at + of.a_step, b + of.b_step
    if of.beta == 0:  # as in BLAS, C may then hold anything
        for i in range(height):
            for j in range(width):
                c[i * of.c_row + j] = of.alpha * sums[i][j]
    else:
        for i in range(height):
            for j in range(width):
                c[i * of.c_row + j] = of.alpha * sums[i][j] + of.beta * c[i * of.c_row + j]


cdef void matvec(const double* a, int n, const double* x, double* out) noexcept nogil:
    """out += A x, for a symmetric A of order n."""
    cdef int step = 1
    cdef double one = 1
    if n > 0:
        dsymv(b"L", &n, &one, <double*>a, &n, <double*>x, &step, &one, out, &step)


cdef inline void subtract_rows(
    const double* rows, int count, Py_ssize_t ld, int n, double* out
) noexcept nogil:
    """Take from `out` each row times its own first entry, four rows to a pass."""
    cdef int j
    cdef double a, b, c, d
    while count >= 4:
        a, b, c, d = rows[0], rows[ld], rows[2 * ld], rows[3 * ld]
        for j in range(n):
            out[j] -= (
                (a * rows[j] + b * rows[ld + j]) + (c * rows[2 * ld + j] + d * rows[3 * ld + j])
            )
        rows, count = rows + 4 * ld, count - 4
    for j in range(count):
        axpy(n, -rows[j * ld], rows + j * ld, out)


cdef bint cholesky(double* a, int n, int ld) noexcept nogil:
    """Overwrite the upper triangle with U, where A = U'U. False if A is not positive definite.

    In that case the first diagonal entry that is not positive marks where it failed.
    """
    cdef int i, j, info
    cdef double pivot
    cdef double* row
    if n > 2 * SMALL:
        dpotrf(b"L", &n, a, &ld, &info)
        if info > 0:  # LAPACK does not promise to leave that mark
            a[(<Py_ssize_t>ld + 1) * (info - 1)] = 0
        # Some builds of LAPACK let a NaN through; it then reaches the last pivot.
        return info == 0 and a[(<Py_ssize_t>ld + 1) * (n - 1)] > 0
    for i in range(n):
        row = a + i * ld
        subtract_rows(a + i, i, ld, n - i, row + i)
        if not row[i] > 0:
            return False
        row[i] = sqrt(row[i])
        pivot = 1 / row[i]
        for j in range(i + 1, n):
            row[j] *= pivot
    return True


cdef double cholesky_log_det(const double* factor, int n, int ld) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += log(factor[i * ld + i])
    return 2 * total


cdef void cholesky_solve(const double* factor, int n, int ld, double* b) noexcept nogil:
    """Overwrite b with the solution of U'U x = b."""
    cdef int i, j, step = 1
    cdef double first, second
    cdef const double* row
    if n > 2 * SMALL:
        dtrsv(b"L", b"N", b"N", &n, <double*>factor, &ld, b, &step)
        dtrsv(b"L", b"T", b"N", &n, <double*>factor, &ld, b, &step)
        return
    # Each entry waits for the one before it, so all else is kept out of that chain.
    for i in range(0, n - 1, 2):
        row = factor + i * ld
        first = b[i] * (1 / row[i])
        second = (b[i + 1] - first * row[i + 1]) * (1 / row[ld + i + 1])
        b[i], b[i + 1] = first, second
        for j in range(i + 2, n):
            b[j] -= first * row[j] + second * row[ld + j]
    if n % 2:
        b[n - 1] /= factor[(n - 1) * (ld + 1)] ** 2
    for i in range(n - n % 2 - 2, -1, -2):
        row, first, second = factor + i * ld, b[i], b[i + 1]
        for j in range(n - 1, i + 1, -1):
            first -= row[j] * b[j]
            second -= row[ld + j] * b[j]
        b[i + 1] = second = second * (1 / row[ld + i + 1])
        b[i] = (first - row[i + 1] * second) * (1 / row[i])


cdef void cholesky_invert(double* factor, int n, int ld) noexcept nogil:
    """Overwrite U with the whole inverse of U'U."""
    cdef int info
    cdef Py_ssize_t i, j
    cdef double pivot
    cdef double column[SMALL]
    cdef double* row
    if n > SMALL:
        dpotri(b"L", &n, factor, &ld, &info)
        for i in range(n):
            for j in range(i):
                factor[i * ld + j] = factor[j * ld + i]
        return
    # U W = U^-T is lower triangular, which gives W row by row from the last.
    for i in range(n - 1, -1, -1):
        row = factor + i * ld
        pivot = 1 / row[i]
        for j in range(i + 1, n):
            column[j] = -pivot * dot(n - i - 1, row + i + 1, factor + j * ld + i + 1)
        row[i] = pivot * (pivot - dot(n - i - 1, row + i + 1, &column[0] + i + 1))
        for j in range(i + 1, n):
            row[j] = factor[j * ld + i] = column[j]


cdef bint invert(double* a, int n, double* out) noexcept nogil:
    """Invert A into `out`, destroying A. False if A is singular.

    Gauss-Jordan elimination that skips zeros: matrices of paths are nearly empty.
    """
    cdef Py_ssize_t i, j, best
    cdef double factor
    fill(<Py_ssize_t>n * n, 0, out)
    for i in range(n):
        out[i * n + i] = 1
    for i in range(n):
        # Without loops every pivot is 1, and an exchange would only mix the variables' units.
        if fabs(a[i * n + i]) < 1e-3:
            best = i
            for j in range(i + 1, n):
                if fabs(a[j * n + i]) > fabs(a[best * n + i]):
                    best = j
            for j in range(n):
                a[i * n + j], a[best * n + j] = a[best * n + j], a[i * n + j]
                out[i * n + j], out[best * n + j] = out[best * n + j], out[i * n + j]
        factor = a[i * n + i]
        if not fabs(factor) > 0:
            return False
        if factor != 1:
            for j in range(n):
                a[i * n + j] /= factor
                out[i * n + j] /= factor
        for j in range(n):
            factor = a[j * n + i]
            if j != i and factor != 0:
                axpy(n, -factor, a + i * n, a + j * n)
                axpy(n, -factor, out + i * n, out + j * n)
    return True


cdef void mirror_lower(double* a, int n, int ld) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(i):
            a[j * ld + i] = a[i * ld + j]
