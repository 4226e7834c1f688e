"""Fluids in LAMMPS's `fix brownian`, which is Euler's scheme with no accept step.

Needs the wheels `lammps` and `mpich`. The cores are WCA's, with β = 1 and M = 1.
"""

import ctypes
import time
from importlib import metadata

import numpy as np

CORE = 2 ** (1 / 6)


def _lammps():
    # The wheel does not know where that of mpich has put its library.
    library = next(file for file in metadata.files("mpich") if file.name == "libmpi.so.12")
    ctypes.CDLL(str(library.locate()), ctypes.RTLD_GLOBAL)
    from lammps import lammps

    return lammps(cmdargs=["-log", "none", "-screen", "none", "-nocite"])


def neutral(suffix):
    return f"pair_style lj/cut{suffix} {CORE}"


def charged(suffix, count, bjerrum, cutoff, solver, accuracy):
    """The first half of the particles are cations. LAMMPS's accuracy ignores the dielectric."""
    style, *options = solver.split(maxsplit=1)
    return f"""
        set atom 1*{count // 2} charge 1
        set atom {count // 2 + 1}*{count} charge -1
        dielectric {1 / bjerrum}
        pair_style lj/cut/coul/long{suffix} {CORE} {cutoff}
        kspace_style {style} {accuracy * bjerrum}
        {"kspace_modify " + options[0] if options else ""}
        """


def suffixes():
    return ["", *["/opt"] * _lammps().has_style("pair", "lj/cut/opt")]


class Fluid:
    """Lists are remade when a particle has used up half of the skin, checked `every` so often."""

    def __init__(self, positions, side, dt, forces, skin=0.5, every=1):
        self.count, self.dt, self._lammps = len(positions), dt, _lammps()
        self._lammps.commands_string(
            f"""
            units lj
            atom_style {"charge" if "kspace" in forces else "atomic"}
            atom_modify map array
            region cube block 0 {side} 0 {side} 0 {side}
            create_box 1 cube
            mass 1 1
            """
        )
        ids, flat = list(range(1, self.count + 1)), (positions % side).ravel().tolist()
        self._lammps.create_atoms(self.count, ids, [1] * self.count, flat)
        self._lammps.commands_string(
            f"""
            {forces}
            pair_coeff 1 1 1 1
            pair_modify shift yes
            neighbor {skin} bin
            neigh_modify every {every} delay 0 check yes
            compute unwrapped all property/atom xu yu zu
            fix 1 all brownian 1.0 4711 gamma_t 1.0 rng uniform
            timestep {dt}
            thermo_style custom step pe
            run 0
            """
        )

    def advance(self, steps):
        self._lammps.command(f"run {steps} pre no post no")

    def seconds_for_a_move(self, steps):
        began = time.process_time()
        self.advance(steps)
        return (time.process_time() - began) / steps / self.count

    def energy_per_particle(self):
        return self._lammps.get_thermo("pe")

    def positions(self):
        """Not wrapped, in the order in which they were given."""
        return np.reshape(self._lammps.gather("c_unwrapped", 1, 3), (-1, 3))


def fastest(positions, side, dt, candidates, steps):
    """The best of these settings of a Fluid."""
    return min(candidates, key=lambda c: Fluid(positions, side, dt, **c).seconds_for_a_move(steps))
