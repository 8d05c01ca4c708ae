# Fills `residual` at `x`. Unless `jacobian` is NULL it also fills that, a parameter at a time:
# jacobian[column * rows + row]. A residual that is not finite makes the solver step back.
ctypedef void (*Residuals)(
    void* context, const double* x, double* residual, double* jacobian
) noexcept nogil


cdef struct Problem:
    Residuals residuals
    void* context
    Py_ssize_t rows
    Py_ssize_t columns
    # Bounds may be infinite. Equal bounds hold a parameter still.
    const double* lower
    const double* upper


# Moves `x` to a local minimum within the bounds, and gives the sum of squares there: infinity if
# the start can't be evaluated. It stops once steps gain less than `tolerance` of that sum.
cdef double minimize(
    const Problem* problem, double* x, int max_iterations, double tolerance
) noexcept nogil
