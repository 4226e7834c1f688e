"""sin, cos, exp and log that Numba can vectorise, from glibc's libmvec.

Numba's wheels no longer come with SVML, so its own functions keep a loop scalar. These tell LLVM
the name of their vector twin. Without libmvec they are the plain ones.
"""

import ctypes.util
import math

from llvmlite import binding, ir
from numba import float64
from numba.core import cgutils
from numba.extending import intrinsic

_FEATURES = binding.get_host_cpu_features()
_LIBRARY = ctypes.util.find_library("mvec") if _FEATURES.get("avx2") else None
_TWINS = {4: "_ZGVdN4v_"} | ({8: "_ZGVeN8v_"} if _FEATURES.get("avx512dq") else {})
if _LIBRARY:
    binding.load_library_permanently(_LIBRARY)


def _vectorised(name):
    def declare(module, kind, symbol):
        return cgutils.get_or_insert_function(module, ir.FunctionType(kind, [kind]), symbol)

    def generate(context, builder, signature, arguments):
        module, double = builder.module, ir.DoubleType()
        call, variants = builder.call(declare(module, double, f"llvm.{name}.f64"), arguments), []
        for width, prefix in _TWINS.items():
            twin = declare(module, ir.VectorType(double, width), prefix + name)
            variants.append(f"_ZGV_LLVM_N{width}v_llvm.{name}.f64({twin.name})")
            # A declaration that nothing refers to would be gone before the vectoriser runs.
            if f"keep{twin.name}" not in module.globals:
                keep = ir.GlobalVariable(module, twin.type, f"keep{twin.name}")
                keep.initializer, keep.linkage = twin, "weak"
        # llvmlite's own `add` refuses attributes that it does not know.
        set.add(call.attributes, f'"vector-function-abi-variant"="{",".join(variants)}"')
        return call

    def typed(context, x):
        return float64(float64), generate

    return intrinsic(typed) if _LIBRARY else getattr(math, name)


sin, cos, exp, log = map(_vectorised, ("sin", "cos", "exp", "log"))
