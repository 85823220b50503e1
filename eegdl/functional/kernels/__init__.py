"""Compiled forms of the operations that plain torch does slowly: Numba's on a CPU, and Triton's on a GPU.

The torch form of each stays as the reference, as the fallback, and for export. Start at `dispatch`.
"""

__all__: list[str] = []
