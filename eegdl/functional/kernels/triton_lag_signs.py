"""The mean sign of each pair's lag, by the kernels of its sums."""

import functools

from eegdl.functional.kernels import triton_lag_sums

forward = functools.partial(triton_lag_sums.forward, signs=True)
backward = functools.partial(triton_lag_sums.backward, signs=True)
