"""Finds SciPy's compiled special functions, which kernels call by their addresses."""

import ctypes
import re

from genscheme.core.errors import BuildError

_POINTER = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)


def address_of(declaration: str) -> int:
    """Of a function in scipy.special.cython_special, given as "jv(double, double)"."""
    import scipy
    from scipy.special import cython_special

    name, _, rest = declaration.partition("(")
    wanted = f"{re.split('[,)]', rest)[0]} ({rest[:-1]}, int __pyx_skip_dispatch)"
    for key, capsule in vars(cython_special)["__pyx_capi__"].items():
        if re.sub(r"^__pyx_fuse_[\d_]+", "", key) == name:
            signature = scipy.LowLevelCallable(capsule).signature
            if signature.replace("__pyx_t_double_complex", "complex") == wanted:
                get = _POINTER(("PyCapsule_GetPointer", ctypes.pythonapi))
                return int(get(capsule, signature.encode()))
    raise BuildError(
        f"SciPy {scipy.__version__} has no compiled {declaration}, which the model needs; "
        "install another version of SciPy"
    )
