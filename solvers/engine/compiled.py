"""How the engine's kernels are compiled.

Index arrays are unsigned, which spares Numba a test for negative indices at every access. Numba
renews a cached kernel only when its own file changes, so after editing one that other files call,
delete the `__pycache__` folders of the engine.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.uint32]
Tags = NDArray[np.uint64]
Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's int() leaves a number unsigned, and sums of signed and unsigned ones are floats.
signed = cast(Callable[[Any], int], np.int64)

NO_LINK = np.uint32(2**32 - 1)
_NO_CACHE = (
    "no folder can hold the compiled engine, so each run compiles it again; "
    "set NUMBA_CACHE_DIR to a folder that can be written"
)


def kernel(function: Function) -> Function:
    compiler = partial(numba.njit, function, nogil=True, error_model="numpy")
    try:
        return cast(Function, compiler(cache=True))
    except RuntimeError:
        warnings.warn(_NO_CACHE, stacklevel=1)
        return cast(Function, compiler())


def inline(function: Function) -> Function:
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def uncounted(function: Function) -> Function:
    """`inline`, for a function that makes no array and is called for every OD pair.

    Numba then keeps no count of references to its arrays, which would take half of its time.
    """
    return cast(Function, numba.njit(forceinline=True, error_model="numpy", _nrt=False)(function))


@kernel
def grown(array: Any, used: int, size: int) -> Any:
    larger = np.empty(size, array.dtype)
    for i in range(used):
        larger[i] = array[i]
    return larger


def available_cores() -> int:
    """The cores that this process may use, or NUMBA_NUM_THREADS."""
    return int(numba.config.NUMBA_NUM_THREADS)
