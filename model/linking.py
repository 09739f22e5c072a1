"""A numba pipeline that optimises a call tree once, as a whole.

numba optimises each function and turns it into machine code together with all that it calls, so a
function at depth d is compiled d times. Here one that only compiled code calls stays as LLVM text
until a function that Python calls takes it in.
"""

from typing import Any

from numba.core import untyped_passes as passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# These serve `with`, closures, `literally` and `literal_unroll`. Skipping them saves a pass each.
_UNUSED = (
    passes.WithLifting,
    passes.MakeFunctionToJitFunction,
    passes.FindLiterallyCalls,
    passes.LiteralUnroll,
    passes.LiteralPropagationSubPipelinePass,
)


class _Whole(JITCodeLibrary):
    """The code of a function that Python calls."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                manager, builder = self._codegen._function_pass_manager()
                manager.run(function, builder)

    def _optimize_final_module(self) -> None:
        # LLVM may change how a private function is called, and so drops numba's error codes.
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                function.linkage = "internal"
        super()._optimize_final_module()


class _Part(_Whole):
    """The code of a function that only compiled code calls."""

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """There is no machine code yet to point at the function's Python objects."""

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        module = super()._get_module_for_linking().clone()
        found = [self]
        for part in found:
            if isinstance(part, _Part):
                found += [new for new in dict.fromkeys(part._linking_libraries) if new not in found]
        # The linker takes in only what is called so far, so callers go first.
        for library in sorted(found[1:], key=lambda library: not isinstance(library, _Part)):
            module.link_in(JITCodeLibrary._get_module_for_linking(library), preserve=True)
        return module


class Pipeline(Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        library = _Part if state.flags.no_cpython_wrapper else _Whole
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [entry for entry in pipeline.passes if entry[0] not in _UNUSED]
        pipeline.finalize()
        return [pipeline]
