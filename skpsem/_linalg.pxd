# Dense linear algebra on row-major matrices. `ld` is the distance between rows.

cdef void gemm(
    bint transpose_a, bint transpose_b, int m, int n, int k, double alpha,
    const double* a, int lda, const double* b, int ldb, double beta, double* c, int ldc,
) noexcept nogil
cdef void matvec(const double* a, int n, const double* x, double* out) noexcept nogil
cdef bint cholesky(double* a, int n, int ld) noexcept nogil
cdef double cholesky_log_det(const double* factor, int n, int ld) noexcept nogil
cdef void cholesky_solve(const double* factor, int n, int ld, double* b) noexcept nogil
cdef void cholesky_invert(double* factor, int n, int ld) noexcept nogil
cdef bint invert(double* a, int n, double* out) noexcept nogil
cdef void mirror_lower(double* a, int n, int ld) noexcept nogil


cdef inline void axpy(int n, double alpha, const double* x, double* y) noexcept nogil:
    cdef int i
    for i in range(n):
        y[i] += alpha * x[i]


cdef inline double dot(int n, const double* x, const double* y) noexcept nogil:
    # Four sums, because the compiler may not reorder one.
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef Py_ssize_t i = 0
    while i + 4 <= n:
        s0 += x[i] * y[i]
        s1 += x[i + 1] * y[i + 1]
        s2 += x[i + 2] * y[i + 2]
        s3 += x[i + 3] * y[i + 3]
        i += 4
    while i < n:
        s0 += x[i] * y[i]
        i += 1
    return (s0 + s2) + (s1 + s3)


cdef inline void fill(Py_ssize_t n, double value, double* x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i] = value


cdef inline void copy(Py_ssize_t n, const double* source, double* target) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        target[i] = source[i]
