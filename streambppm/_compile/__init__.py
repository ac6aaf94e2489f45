"""The one way that hot loops are compiled.

`dispatcher` loads a kernel from the `cache`, or else compiles it through `lean`, after `ahead` has compiled
those that are used with it on several cores.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, overload

import numpy as np
from numba.core.cpu import CPUTargetOptions
from numba.extending import register_jitable

from streambppm._compile.dispatcher import Kernel

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_VECTOR_MATH = {"reassoc", "contract", "arcp", "nsz"}


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(
    *, vectorize: bool = False, allocates: bool = True, inner: bool = False, inline: bool = False
) -> Callable[[F], F]: ...
def kernel(
    function: Any = None,
    /,
    *,
    vectorize: bool = False,
    allocates: bool = True,
    inner: bool = False,
    inline: bool = False,
) -> Any:
    """Compile a loop that releases the GIL. Without options it keeps strict floating-point order.

    Args:
        vectorize: Let sums be reordered. Rounding then depends on the length of the input, so this is
            not for a loop that the stream is cut across.
        allocates: False for a loop that neither creates nor returns an array. It then skips reference
            counting, which takes a third of the time where many arrays are passed around.
        inner: Only other kernels call it. Called from Python, it runs as plain Python.
        inline: Copy it into its callers.
    """
    options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
    if vectorize:
        options["fastmath"] = _VECTOR_MATH
    # Were a vectorised loop not inlined, fresh and cached callers would run copies that round differently.
    if inline or vectorize:
        options["forceinline"] = True
    if not allocates and hasattr(CPUTargetOptions, "_nrt"):  # numba does not document this switch
        options["_nrt"] = False
    decorate = register_jitable(**options) if inner else partial(Kernel, options=options)
    return decorate if function is None else decorate(function)


@kernel(allocates=False, inner=True, inline=True)
def as_int64(number: int) -> int:
    """Widen an argument, so that its kernel is not compiled again for a narrower or a constant one."""
    return np.int64(number)  # type: ignore[return-value]
