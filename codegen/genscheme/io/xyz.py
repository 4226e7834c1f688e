"""Trajectories of particles in extended XYZ, as ASE and OVITO read it."""

from pathlib import Path
from urllib.parse import quote

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.execution.draws import pieces
from genscheme.sampling.run import Run, dynamics_of

XYZ_SUFFIXES = (".xyz", ".extxyz")
# ASE accepts only these in the column `species`, and X for anything else.
_ELEMENTS = (
    "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se "
    "Br Kr Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy "
    "Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf "
    "Es Fm Md No Lr"
)


def write_xyz(run: Run, positions: Floats, path: Path) -> None:
    """One frame for each draw, chain after chain. A plane box lies at z = 0."""
    mixture, thin = dynamics_of(run).model.mixture("an XYZ file"), run.settings["thin"]
    plane = mixture.axes == 2
    lattice = " ".join(map(repr, np.diag([*mixture.box, 1.0][:3]).ravel().tolist()))
    header = (
        f'{len(mixture.kinds)}\nLattice="{lattice}" '
        f'Properties=species:S:1:pos:R:3:type:I:1:name:S:1 pbc="T T {"F" if plane else "T"}"'
    )
    lines = []
    for kind, (name, count) in enumerate(mixture.counts.items(), 1):
        element = name.rstrip("+-0123456789")
        element = element if element in _ELEMENTS.split() else "X"
        # Percent-encoded, a name holds no space, quote or brace.
        place = "{!r} {!r} 0.0" if plane else "{!r} {!r} {!r}"
        lines.append(f"{element} {place} {kind} {quote(name, safe='+')}\n" * count)
    frame, step_time = "".join(lines), dynamics_of(run).rule.a * run.dt
    with path.open("w", encoding="ascii", newline="\n") as file:
        for first_chain, first_draw, piece in pieces(positions, swelling=16):
            for chain, draws in enumerate(piece.tolist(), first_chain):
                for draw, point in enumerate(draws, first_draw):
                    step = (draw + 1) * thin
                    file.write(f"{header} chain={chain} step={step} time={step * step_time!r}\n")
                    file.write(frame.format(*point))
