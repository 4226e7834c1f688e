"""The request that Python hands to a kernel: one description for the C struct and its mirror.

A layout maps each member to its C type. The loop and each accumulator add their own members,
and a design keeps the layout that it was written with. So a new member never disturbs a stored
kernel. `VERSION` rises only when a member changes its meaning, or the loop asks something new of a
scheme's file.

A member whose name ends in `_rows` reserves so many rows of each thread's workspace.
"""

import ctypes
from collections.abc import Mapping

VERSION = 2
REFUSED = 1e300  # the α of a step that is refused by design, and counts as no trouble

JobLayout = Mapping[str, str]

_NUMBERS = {"int64_t": ctypes.c_int64, "uint64_t": ctypes.c_uint64, "double": ctypes.c_double}


def declare(kind: str, names: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), kind)


# What every loop is told. Threads share `unclaimed`, the first chain that none has taken yet, and
# each has its own `workspace`. `step` counts all steps so far, and `measured` those since the
# accumulators were zero.
COMMON = (
    declare("int64_t", "chains rule check_reverse step measured steps")
    | declare("double", "dt beta gamma")
    | {"parameters": "const double*", "workspace": "void*", "unclaimed": "int64_t*"}
    | {"buffers": "const int64_t*"}  # the address and the number of rows of each of the design's
)

# The loop with one chain in each lane. The last axis of each array counts chains.
CHAINS = COMMON | {
    "period": "const double*",  # or a lattice's vectors, and then their reciprocal
    "q": "double*",  # d rows; the position is q + cells·period
    "cells": "double*",
    "stream": "uint64_t*",  # SFC64's a, b and c before the pair of steps that holds `step`
    "counter": "uint64_t",  # and its counter
    "counts": "uint64_t*",  # accepted steps, non-finite α, failed solves, fallbacks
    "examples": "double*",  # 3·d rows: the last point of each kind of trouble
    "noise": "const double*",  # steps × d rows, used in place of the stream's G
    "uniforms": "const double*",  # likewise for u
    "result": "double*",  # steps × (d + 1) rows: each proposal and its α
    "frame": "const double*",  # the rows of a `Frame`
    "frame_width": "int64_t",
}

WALLED_CHAINS = CHAINS | {"bounds": "const double*"}  # the lower walls, then the upper ones

# The loop that moves one particle at a time. `models/info/sweep.py` describes its tables.
SWEEPS = (
    COMMON
    | declare("int64_t", "species link_count bond_count")
    | declare("const int64_t*", "sizes order links bonds")
    | declare("const double*", "box cutoffs")
    | declare("double", "leash energy_offset pressure_offset pressure_per_virial")
    | {
        "q": "double*",
        "stream": "uint64_t*",
        "counter": "uint64_t",
        "counts": "double*",
        "examples": "double*",  # where the last particle with each kind of trouble was
        "noise": "const double*",
        "uniforms": "const double*",  # steps × N rows
        "result": "double*",  # steps × (d + N) rows: each particle's proposal, then their α
        "kept": "uint64_t*",  # the address of each chain's lists, if they outlast the call
        "exhausted": "int64_t*",  # set if memory ran out
    }
)

# With an Ewald sum, whose tables `models/info/ewald.py` describes. Without `charges` it is off.
CHARGED_SWEEPS = (
    SWEEPS
    | declare("int64_t", "ewald_terms ewald_line_count")
    | declare("double", "ewald_cutoff ewald_splitting")
    | declare("const double*", "charges ewald_polynomial ewald_weights")
    | {"ewald_lines": "const int64_t*"}
)

# Kernels of version 1 do not carry their layout. This is it.
VERSION_1 = (
    declare("int64_t", "chains rule check_reverse")
    | declare("double", "dt beta gamma")
    | declare("void*", "parameters period")
    | declare("int64_t", "step measured steps counter")
    | declare("void*", "q cells stream counts examples moments weights")
    | declare("int64_t", "thin unwrapped")
    | declare("void*", "draws noise_sums noise uniforms")
    | declare("int64_t", "stride levels lags pair_count targets")
    | declare("void*", "pairs offsets correlator")
    | declare("int64_t", "correlator_rows")
    | declare("void*", "result workspace unclaimed")
)


def mirror(layout: JobLayout) -> type[ctypes.Structure]:
    members = [
        (name, ctypes.c_void_p if kind.endswith("*") else _NUMBERS[kind])
        for name, kind in layout.items()
    ]
    return type("Job", (ctypes.Structure,), {"_fields_": members})
