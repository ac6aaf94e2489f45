"""A kernel as Python calls it, and as other kernels do."""

# mypy: disable-error-code="attr-defined, misc, override, union-attr"
import gc
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.targetconfig import ConfigStack

from streambppm._compile.cache import KernelCache

# `lean` works on numba's internals, so it is used only with the version that it was tested on.
LEAN = numba.version_info.short == (0, 68)


class Kernel(CPUDispatcher):
    """A compiled function that releases the GIL."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, {}, {"nopython": True, "nogil": True, **options})
        self._options = {"nopython": True, "no_cpython_wrapper": True, **options}
        self._bodies: dict[tuple[bool, ...], Any] = {}
        self._cache = KernelCache(function)
        self._compile_by_numba = self._compiler._compile_core
        self._compiler._compile_core = self._compile_entry

    def __reduce__(self) -> str:
        """Pickled by name, so that another process finds it in the cache."""
        return str(self.py_func.__qualname__)

    def is_cached(self, signature: tuple[Any, ...]) -> bool:
        return self._cache.holds(signature, self.targetctx)

    def is_compiled(self, signature: tuple[Any, ...]) -> bool:
        return signature in self.overloads or self.is_cached(signature)

    def _compile_for_args(self, *arguments: Any) -> Any:
        """Numba calls this when Python passes types that it has not passed before."""
        signature = tuple(map(self.typeof_pyval, arguments))
        with global_compiler_lock:
            if signature not in self.overloads and not self._load(signature):
                from streambppm._compile.ahead import compile_workload_of

                compile_workload_of(self)
        if signature in self.overloads:
            self._types_active_call.clear()
            return self.overloads[signature].entry_point
        return super()._compile_for_args(*arguments)

    def _load(self, signature: tuple[Any, ...]) -> bool:
        if result := self._cache.load_overload(signature, self.targetctx):
            self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
            self.add_overload(result)
        return result is not None

    def _compile_entry(self, signature: tuple[Any, ...], return_type: Any) -> Any:
        with _undisturbed():
            if not LEAN:
                return self._compile_by_numba(signature, return_type)
            from streambppm._compile.lean import compile_entry

            return compile_entry(self._body(), signature)

    def _body(self) -> Any:
        """The function without an entry from Python. It inherits these flags from the calling kernel."""
        caller = ConfigStack.top_or_none()
        flags = (bool(caller.fastmath), caller.nrt, caller.forceinline) if caller else (False, True, False)
        inherited = zip(("fastmath", "_nrt", "forceinline"), flags, strict=True)
        key = tuple(bool(self._options.get(name, flag)) for name, flag in inherited)
        if key not in self._bodies:
            self._bodies[key] = CPUDispatcher(self.py_func, {}, dict(self._options))
        return self._bodies[key]

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba calls this and `get_overload` for a call from another kernel."""
        args = tuple(map(numba.types.unliteral, args))  # or each constant would get a copy of its own
        return (self._body() if LEAN else super()).get_call_template(args, kws)

    def get_overload(self, signature: Any) -> Any:
        return (self._body() if LEAN else super()).get_overload(signature)


@contextmanager
def _undisturbed() -> Iterator[None]:
    """Put off garbage collection, which takes an eighth of the time, and Ctrl-C, which LLVM would lose."""
    interrupts: list[int] = []
    collects = gc.isenabled()
    interruptible = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    try:
        gc.disable()
        if interruptible:
            signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
        yield
    finally:
        if collects:
            gc.enable()
        if interruptible:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if interrupts:
            raise KeyboardInterrupt
