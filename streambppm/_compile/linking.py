"""The LLVM modules that `lean` builds: a function's body, and an entry from Python."""

# mypy: disable-error-code="attr-defined"
from typing import Any

import llvmlite.binding as llvm
from numba.core import config
from numba.core.codegen import JITCodeLibrary


class _Library(JITCodeLibrary):
    def _run(self, module: Any, *names: str) -> None:
        passes = llvm.create_new_module_pass_manager()
        for name in names:
            getattr(passes, f"add_{name}_pass")()
        passes.run(module, self._codegen._pass_builder())

    def _optimize_functions(self, module: Any) -> None:
        """Only put variables in registers and drop needless reference counts, which shortens every copy."""
        module.data_layout = self._codegen._data_layout
        self._run(module, "sroa", "simplify_cfg", "instruction_combine", "simplify_cfg", "refprune")


class Body(_Library):
    """A function and its callees, to be optimised as a part of each caller. It gets no machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"  # a caller keeps one copy, however often it is linked
        self._shared_module, self._finalized = self._final_module, True


class VectorizedBody(Body):
    """Optimised on its own, so that its sums are reordered in the same way for every caller."""

    _optimize_functions = JITCodeLibrary._optimize_functions
    _optimize_final_module = JITCodeLibrary._optimize_final_module


class EntryPoint(_Library):
    """The machine code of a kernel and all that it calls. It is named after its entry from Python."""

    def __init__(self, body: Body, name: str) -> None:
        super().__init__(body.codegen, name)
        self._is_optimized = isinstance(body, VectorizedBody)
        self.add_linking_library(body)
        self.enable_object_caching()

    def _optimize_final_module(self) -> None:
        module = self._final_module
        for function in module.functions:
            if not function.is_declaration and function.name.startswith("_Z") and function.name != self.name:
                function.linkage = "internal"  # so that it is dropped once it is inlined
        # Reference counts cancel out within a function. Numba's first round also rotates loops, which keeps
        # those that are not yet simplified from being vectorised.
        self._run(module, "always_inliner", "refprune", "global_dead_code_eliminate")
        if not self._is_optimized:
            self._optimize_without_unrolling(module)

    def _optimize_without_unrolling(self, module: Any) -> None:
        """Unrolling and level 3 take a quarter of LLVM's time, and make the kernels no faster."""
        options = llvm.create_pipeline_tuning_options(min(int(config.OPT), 2))
        options.loop_vectorization, options.slp_vectorization = config.LOOP_VECTORIZE, config.SLP_VECTORIZE
        options.loop_unrolling = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(module, builder)

    def _get_module_for_linking(self) -> Any:
        """Nothing links to an entry, so the cache needs only its name beside the machine code."""
        return llvm.parse_assembly(f'define void @"{self.name}"() {{ ret void }}')
