"""Fill the kernel cache: `python -m aircomp._numerics.build MODULE:FUNCTION...`.

Numba optimises every inner function and turns it into machine code, then does both again in each caller. Here only
the entry points get either, which takes a third of the time. That needs Numba's internals changed, so it has a
process of its own; should it fail, `loading.load` says why and compiles in the ordinary way.
"""

import gc
import os
import pkgutil
import sys
import traceback
from typing import Any

from numba.core import codegen, config, cpu
from numba.core.registry import cpu_target

from aircomp._numerics.compiler import ENTRY_PREFIX, KERNEL_PREFIX, SIGNATURES


class _Library(codegen.JITCodeLibrary):
    @property
    def is_entry(self) -> bool:
        return self.name.startswith(ENTRY_PREFIX)

    def add_ir_module(self, module: Any) -> None:
        if self.name.startswith(KERNEL_PREFIX):  # LLVM would copy it into its callers, and optimise every copy
            for function in module.functions:
                if KERNEL_PREFIX in function.name and not function.is_declaration:
                    function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        if self.is_entry:
            for function in self._final_module.functions:
                if KERNEL_PREFIX in function.name:
                    function.linkage = "internal"  # so that the arguments which it does not use are not passed
            # Our loops are short or already in lanes, so LLVM's own vectors only slow the build and the kernels.
            passes, builder = self._codegen._module_pass_manager(opt=2, loop_vectorize=False)
            passes.run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        if self.is_entry:
            super()._finalize_final_module()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return super().get_pointer_to_function(name) if self.is_entry else 0


def main(names: list[str]) -> None:
    config.LLVM_REFPRUNE_PASS = False  # a slow pass, and our loops count no references
    context: cpu.CPUContext = cpu_target.target_context
    context.refresh()
    generator = context.codegen()
    generator._library_class = _Library
    generator.set_env = lambda name, environment: None  # nothing is run here
    for function in map(pkgutil.resolve_name, names):
        function.compile(SIGNATURES[function])


if __name__ == "__main__":
    # Collecting the compiler's garbage often, and again at the end, would take seconds.
    gc.set_threshold(200_000)
    try:
        main(sys.argv[1:])
    except Exception as error:
        traceback.print_exc()
        sys.exit(f"{type(error).__name__}: {error}".partition("\n")[0])  # the last line is shown to the user
    os._exit(0)
