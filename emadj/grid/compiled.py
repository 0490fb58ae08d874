"""The Numba options that every kernel shares. No fast-math: it would hide NaN."""

import numba

kernel = numba.njit(cache=True, nogil=True, error_model="numpy")
inlined = numba.njit(inline="always", error_model="numpy")
