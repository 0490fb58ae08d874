"""The Numba options that every kernel shares. No fast-math: it would hide NaN."""

import numba

from emadj.support.kernel_cache import cached_kernel

kernel = cached_kernel(nogil=True, error_model="numpy")
# For a part of a kernel that allocates nothing. Counting references would cost more than its work.
lean = numba.njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
inlined = numba.njit(inline="always", error_model="numpy")
