"""Cuts the compile time by more than half, by making machine code only for the kernels that Python calls.

numba would optimise and assemble each kernel together with all that it calls, so a small one would be done again at
every level above it.
"""

from typing import Any

from numba.core import typed_passes, types, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager

# numba's own pipeline, without its passes for closures, array expressions and other things that kernels do not use.
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class _WithoutEnvironment:
    """A code generator for functions that have no address at which to note their Python environment."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        pass


class _Unassembled(JITCodeLibrary):
    """A kernel's LLVM code, for its callers to link."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class InnerCompiler(CompilerBase):
    def define_pipelines(self) -> list[PassManager]:
        self.state.library = _Unassembled(_WithoutEnvironment(self.state.targetctx.codegen()), "kernel")
        passes = PassManager("kernel")
        for each in _PASSES:
            passes.add_pass(each)
        passes.finalize()
        return [passes]


def remember_signatures() -> None:
    """Cache numba's search through all overloads, which it repeats at each `a[i]` and `a + b`.

    This patches numba for the whole process, so call it only in our own child processes.
    """
    resolve, known = types.Function.get_call_type, {}

    def remembering(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        key = function, tuple(arguments), tuple(dict(keywords).items())
        if key not in known:
            known[key] = resolve(function, context, arguments, keywords)
        return known[key]

    types.Function.get_call_type = remembering
