cdef str scan(str text, Py_ssize_t at, Py_ssize_t* start, Py_ssize_t* stop)
