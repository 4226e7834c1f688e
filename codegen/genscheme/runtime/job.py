"""The request that Python hands to a kernel; `Job` in gs_job.hpp has the same members.

The last axis of each array counts chains. With d coordinates and m = 1 + d + observables:

| Array | Rows | Holds |
|---|---|---|
| `q`, `cells` | d | the position is q + cells·period |
| `stream` | 3 | SFC64's a, b and c before the pair of steps that holds `step` |
| `counts` | 4 | accepted steps, non-finite α, failed solves, fallbacks |
| `examples` | 3·d | the last point of each kind of trouble |
| `moments` | 3·m | a shift; Σ(x − shift); Σ(x − shift)², for x = V, coordinates, observables |
| `weights` | 3 | Σs, Σabs(s), Σs², where s = a − A(α) |
| `draws` | draws × d | the position after every `thin` measured steps |
| `noise_sums` | draws × d | ΣG between draws; a call must then start and end at a draw |
| `noise`, `uniforms` | steps × d, steps | used in place of the stream's G and u |
| `correlator` | `correlator_rows` | see `correlator.py` |
| `result` | steps × (d + 1) | each proposal and its α |

`step` counts all steps so far, and `measured` those since the accumulators were zero. Threads
share `unclaimed`, the first chain that none has taken yet; each has its own `workspace`.
"""

import ctypes


def _members(kind: type, names: str) -> list[tuple[str, type]]:
    return [(name, kind) for name in names.split()]


class Job(ctypes.Structure):
    _fields_ = (
        *_members(ctypes.c_int64, "chains rule check_reverse"),
        *_members(ctypes.c_double, "dt beta gamma"),
        *_members(ctypes.c_void_p, "parameters period"),
        *_members(ctypes.c_int64, "step measured steps counter"),
        *_members(ctypes.c_void_p, "q cells stream counts examples moments weights"),
        *_members(ctypes.c_int64, "thin unwrapped"),
        *_members(ctypes.c_void_p, "draws noise_sums noise uniforms"),
        *_members(ctypes.c_int64, "stride levels lags pair_count targets"),
        *_members(ctypes.c_void_p, "pairs offsets correlator"),
        *_members(ctypes.c_int64, "correlator_rows"),
        *_members(ctypes.c_void_p, "result workspace unclaimed"),
    )
