"""Numba's compiler, without the work that kernels do not need.

Numba gives every function that a kernel calls, down to `min` and `np.empty`, optimised machine code of its
own, and then optimises a copy in each caller. Here a function is only translated to LLVM's language. What
Python calls is linked with its callees, and optimised and turned into machine code once.

Parts of numba are swapped only while one of our kernels compiles, when numba's lock keeps other threads from
compiling. Other users of numba in the process get the ordinary compiler.
"""

# mypy: disable-error-code="attr-defined"
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from types import SimpleNamespace
from typing import Any

import numba
from numba import _dynfunc, types
from numba.core import compiler, errors, ir, postproc, transforms
from numba.core.base import BaseContext
from numba.core.compiler_machinery import _pass_registry
from numba.core.environment import Environment
from numba.core.pythonapi import PythonAPI
from numba.core.runtime.context import NRTContext
from numba.core.targetconfig import ConfigStack
from numba.core.typed_passes import NativeLowering
from numba.core.types.functions import BaseFunction

from streambppm._compile.linking import Body, EntryPoint, VectorizedBody
from streambppm._compile.lowering import ShortLowering, counted_references, is_counted, unbox

_numba_pipeline = compiler.CompilerBase._compile_core
_numba_call_type = BaseFunction.get_call_type
_numba_size = BaseContext.get_abi_sizeof
_call_types: dict[tuple[Any, ...], Any] = {}
_sizes: dict[str, int] = {}
_CONTAINERS = (ir.Inst, list, tuple, dict)
# Numba raises and catches thousands of errors as it infers types, and sets up the terminal for each.
_NO_COLOURS = SimpleNamespace(
    **dict.fromkeys(("code", "errmsg", "filename", "indicate", "highlight", "reset"), str)
)


def compile_entry(function: Any, signature: tuple[Any, ...]) -> Any:
    """Machine code that Python can call, for a dispatcher that makes bodies alone."""
    with _swapped():
        function.compile(signature)
        body = function.overloads[signature]
        # The entry keeps Python objects in its environment. It must not share the body's, which is stored
        # with every caller.
        description = copy(body.fndesc)
        description.env_name += "entry"
        environment = Environment.from_fndesc(description)
        context = body.target_context.subtarget(environment=environment, fndesc=description)
        # Python holds an array throughout the call, so its references need no counting unless one returns.
        if all(map(_is_plain, signature)) and not is_counted(context.data_model_manager[description.restype]):
            context.enable_nrt = False
        library = EntryPoint(body.library, description.llvm_cpython_wrapper_name)
        with context.push_code_library(library):
            context.create_cpython_wrapper(library, description, environment, None, release_gil=True)
    entry_point = context.get_executable(library, description, environment)
    return body._replace(
        library=library, entry_point=entry_point, fndesc=description, environment=environment, metadata={}
    )


def _is_plain(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_is_plain, kind.types))
    return isinstance(kind, types.Array | types.Number | types.Boolean)


@contextmanager
def _swapped() -> Iterator[None]:
    swaps = [
        (compiler.CompilerBase, "_compile_core", _compile_body),
        (postproc, "PostProcessor", _LazyPostProcessor),
        (BaseFunction, "get_call_type", _remembered_call_type),
        (NativeLowering, "lowering_class", ShortLowering),
        (NRTContext, "get_meminfos", counted_references),
        (PythonAPI, "to_native_value", unbox),
        (BaseContext, "get_abi_sizeof", _remembered_size),
        (ir.Inst, "_rec_list_vars", _variables_in),
        (errors, "termcolor", lambda: _NO_COLOURS),
    ]
    originals = [(owner, name, getattr(owner, name)) for owner, name, _ in swaps]
    try:
        for swap in swaps:
            setattr(*swap)
        yield
    finally:
        for original in originals:
            setattr(*original)


def _compile_body(pipeline: Any) -> Any:
    """Run the passes that a function needs, up to code that its callers can link."""
    state = pipeline.state
    if not state.flags.no_cpython_wrapper:  # a function of numba's that Python can call too
        return _numba_pipeline(pipeline)
    state.flags.no_compile = state.flags.no_cfunc_wrapper = True
    reorders = "reassoc" in getattr(state.flags.fastmath, "flags", ())
    is_numbas = str(state.func_id.modname).startswith("numba.")
    state.library = (VectorizedBody if reorders and not is_numbas else Body)(
        state.targetctx.codegen(), state.func_id.func_qualname
    )
    with ConfigStack().enter(state.flags.copy()):
        (manager,) = pipeline.define_pipelines()
        for kind, _ in manager.passes:
            step = _pass_registry.get(kind).pass_inst
            if step.name() not in _NEEDED_IF or _NEEDED_IF[step.name()](state):
                step.analysis = manager._analysis
                step.run_pass(state)
    # Callers look the body up by its entry point, which is never called.
    key = _dynfunc.make_function(numba, state.func_id.func_name, "", 0, state.cr.environment, ())
    state.targetctx.insert_user_function(key, state.cr.fndesc, [state.library])
    return state.cr._replace(entry_point=key)


def _assignments(state: Any, *operations: str) -> Iterator[Any]:
    for block in state.func_ir.blocks.values():
        yield from (
            each for each in block.find_insts(ir.Assign) if getattr(each.value, "op", "") in operations
        )


def _has_closure_or_list(state: Any) -> bool:
    return any(_assignments(state, "make_function", "build_list"))


def _has_array_expression(state: Any) -> bool:
    results = (state.typemap[each.target.name] for each in _assignments(state, "binop", "unary", "call"))
    return any(isinstance(result, types.Array) for result in results)


_NEEDED_IF: dict[str, Callable[[Any], bool]] = {
    "inline_closure_likes": _has_closure_or_list,
    "nopython_rewrites": _has_array_expression,
    "annotate_types": lambda state: False,
}


class _LazyPostProcessor(postproc.PostProcessor):
    """Finds the variables' lifetimes when they are used. Numba does so after nearly every pass."""

    def run(self, emit_dels: bool = False, extend_lifetimes: bool = False) -> None:
        function = self.func_ir
        if function.is_generator:
            super().run(emit_dels, extend_lifetimes)
            return
        function.blocks = transforms.canonicalize_cfg(function.blocks)
        function.variable_lifetime = postproc.VariableLifetime(function.blocks)
        function.generator_info = None
        if emit_dels:
            self._insert_var_dels(extend_lifetimes=extend_lifetimes)


def _remembered_call_type(function: Any, context: Any, args: Any, kws: Any) -> Any:
    """The signature of a call. Numba searches all of NumPy's loops anew for each `a + b`."""
    key = (function, *args)
    if not kws and key in _call_types:
        return _call_types[key]
    signature = _numba_call_type(function, context, args, kws)
    # An overload is compiled with its caller's flags, so only built-in operations are remembered.
    if not kws and function.get_impl_key(signature) is function.typing_key:
        _call_types[key] = signature
    return signature


def _remembered_size(context: Any, kind: Any) -> int:
    """The bytes of an LLVM type. Numba has LLVM parse a module to find them."""
    if str(kind) not in _sizes:
        _sizes[str(kind)] = _numba_size(context, kind)
    return _sizes[str(kind)]


def _variables_in(instruction: Any, fields: Any) -> list[Any]:
    """Numba makes a call for each field, though most hold no variable."""
    found = []
    for value in fields.values() if isinstance(fields, dict) else fields:
        if isinstance(value, ir.Var):
            found.append(value)
        elif isinstance(value, _CONTAINERS):
            found += value.list_vars() if isinstance(value, ir.Inst) else _variables_in(instruction, value)
    return found
