"""The figures of docs/ions.md: python benchmarks/ions.py PART ...

race       simulated time for each second of CPU, beside LAMMPS's Ewald sum and PPPM
primitive  the energies of the restricted primitive model, beside Card and Valleau's
dilute     the conductivity of a dilute salt, beside Debye, Hückel and Onsager's
salt       the conductivity of examples/kcl.py against its concentration, drawn to docs/figures/
"""

import itertools
import math
import tempfile
from pathlib import Path

import numpy as np
import sympy
from fluids import QUIET, ROOT, WCA, batch_mean, equilibrium, in_turns, mover, r, run_parts, save

import genscheme
from genscheme import Estimate
from genscheme.core.cpu import simd_level
from genscheme.plots.figures import new_figure

BJERRUM, ACCURACY = 1.68, 1e-5  # in diameters of 4.25 Å
SIEMENS_PER_METRE = 62_360


def ions(count, side, **settings):
    species = {"+": {"count": count // 2, "charge": 1}, "-": {"count": count // 2, "charge": -1}}
    return genscheme.Particles(species, [side] * 3, **settings)


def side_of(count, molarity):
    return (count / 2 / (molarity * 6.02214076e-4)) ** (1 / 3) / 4.25


def lammps_settings(count, start, side):
    from peers.with_lammps import charged, fastest, suffixes

    solvers = ["ewald", "pppm", "pppm order 7", "pppm order 7 diff ad"]
    cutoffs = [cutoff for cutoff in (4, 5, 6.5, 8, 10) if cutoff < 0.65 * side]
    choices = [
        {"forces": charged(suffixes()[-1], count, BJERRUM, *one, ACCURACY), "skin": 0.8, "every": 3}
        for one in itertools.product(cutoffs, solvers)
    ]
    best = fastest(start, side, 4e-4, choices, 10_000 // count)
    skins = [best | {"skin": skin} for skin in (0.5, 0.8, 1.2)]
    return fastest(start, side, 4e-4, skins, 100_000 // count)


def lammps_step(start, side, settings, exact):
    """The largest step at which it lasts for 15,000 steps, with the energy within 1%."""
    from peers.with_lammps import Fluid

    for dt in (1e-3, 7e-4, 5e-4, 3.5e-4):
        fluid, energies = Fluid(start, side, dt, **settings), []
        try:
            while len(energies) < 300 and not (energies and energies[-1] > 10):
                fluid.advance(50)
                energies.append(fluid.energy_per_particle())
        except Exception:  # LAMMPS raises the plain class
            energies.append(math.inf)
        if energies[-1] > 10:
            print(f"LAMMPS at dt = {dt:g} blows up")
            continue
        error = batch_mean(np.array(energies) / exact - 1)
        print(f"LAMMPS at dt = {dt:g}: relative error of the energy {error}")
        if abs(error.value) < 0.01 + error.stderr:
            return dt
    return dt


def race():
    """Our energy is exact at any step, so the time of rejected moves is not counted."""
    from peers.with_lammps import Fluid

    theirs, useful = None, {}
    for count in (216, 1000):
        side = side_of(count, 1)
        model = ions(count, side, ewald=BJERRUM, ewald_accuracy=ACCURACY, **WCA)
        sampler = genscheme.build(model, "hmc")
        start = equilibrium(sampler, 0.02, 600)
        settings = lammps_settings(count, start, side)
        if theirs is None:
            for dt, steps in ((2e-3, 1000), (1e-2, 12_000)):
                run = sampler.sample(dt, steps, 1, start=start, store=False, **QUIET)
                useful[dt], energy = 1 - run.rejection_rate.value, run.means["energy_per_particle"]
                print(f"hmc at dt = {dt:g}: energy {energy}, rejection {run.rejection_rate}")
            theirs = lammps_step(start, side, settings, energy.value)
        fluid = Fluid(start, side, theirs, **settings)
        own = sampler.energy(start)[0] / count
        print(f"N = {count}, {simd_level()}: {' '.join(settings['forces'].split()[12:])}")
        print(f"  energy at the start {own:.6f}, and in LAMMPS {fluid.energy_per_particle():.6f}")
        movers = {"LAMMPS": fluid.seconds_for_a_move}
        costs = in_turns(
            movers | {dt: mover(sampler, dt, start) for dt in useful}, 100_000 // count
        )
        print(f"  LAMMPS dt = {theirs:g}, {1e9 * costs['LAMMPS']:5.0f} ns")
        for dt, share in useful.items():
            ratio = share * dt / costs[dt] / (theirs / costs["LAMMPS"])
            print(f"  hmc    dt = {dt:g}, {1e9 * costs[dt]:5.0f} ns, {ratio:5.1f} times")


def primitive():
    published = {
        0.00911: (0.1029, 13e-4),
        0.10376: (0.2739, 14e-4),
        0.42502: (0.4341, 17e-4),
        1.0001: (0.5516, 16e-4),
        1.9676: (0.6511, 20e-4),
    }
    core = {"pair": sympy.Piecewise((sympy.oo, r < 1), (0, True)), "cutoff": 1.001}
    for molarity, (value, error) in published.items():
        model = ions(216, side_of(216, molarity), ewald=BJERRUM, **core)
        run = genscheme.build(model).sample(steps=5000, chains=1, store=False, **QUIET)
        own = run.means["energy_per_particle"]
        gap = (-own.value - value) / math.hypot(own.stderr, error)
        print(f"{molarity} mol/l: βU/N = {own}, published {-value}: {gap:+.1f} standard errors")


def linear_theory(count, side, bjerrum, width):
    """1 − σ/σ_ideal in this box, for Gaussian charges, by the theory that gives Onsager's law."""
    n = np.arange(-60, 61) * 2 * np.pi / side
    k2 = (n[:, None, None] ** 2 + n[:, None] ** 2 + n**2).ravel()
    k2 = k2[k2 > 0]
    x = count / side**3 * 4 * np.pi * bjerrum * np.exp(-k2 * width**2 / 4) / k2
    return np.sum(x**2 / ((1 + x) * (2 + x))) / (3 * count)


def dilute():
    """Lengths are in Debye lengths. Onsager's law is the limit of point charges in a large box."""
    count, side, width = 216, 6, sympy.Symbol("width")
    bjerrum = side**3 / (4 * math.pi * count)
    onsager = (2 - math.sqrt(2)) * bjerrum / 6
    charges = sympy.Symbol("charge1") * sympy.Symbol("charge2")
    for size in (0.6, 0.3, 0.2):
        settings = {"cutoff": 4.5 * size, "truncation": "smoothed", "parameters": {width: size}}
        pair = -bjerrum * charges * sympy.erfc(r / width) / r
        model = ions(count, side, pair=pair, ewald=bjerrum, ewald_accuracy=1e-4, **settings)
        dt, more = size**2 / 6, {"method": "green-kubo", "cutoff": 1.5, "chains": 2, **QUIET}
        found = genscheme.conductivity(model, dt=dt, steps=round(160 / dt), **more)
        scale = found.ideal * onsager
        own = (found.ideal - found.conductivity.value) / scale, found.conductivity.stderr / scale
        theory = linear_theory(count, side, bjerrum, size) / onsager
        print(f"width {size}: {Estimate(*own)} of Onsager's term; linear theory {theory:.3f}")


def salt():
    source, molarities, found = (ROOT / "examples" / "kcl.py").read_text(), (0.1, 0.3, 1, 2), []
    with tempfile.TemporaryDirectory() as folder:
        for molarity in molarities:
            file = Path(folder) / "kcl.py"
            file.write_text(source.replace("pairs = 1.0,", f"pairs = {molarity},"))
            result = genscheme.conductivity(file, dt=0.3, steps=12_000, **QUIET)
            values = result.conductivity.value, result.conductivity.stderr, result.ideal
            found.append(SIEMENS_PER_METRE * np.array(values))
            print(f"{molarity} mol/l: {Estimate(*found[-1][:2])} S/m, ideal {found[-1][2]:.4g}")
    figure, (value, error, ideal) = new_figure(5.5, 3.6), np.transpose(found) / molarities
    axes, roots = figure.subplots(), np.sqrt(molarities)
    axes.errorbar(roots, value, 1.96 * error, marker="o", markersize=4, label="examples/kcl.py")
    axes.axhline(ideal[0], color="black", linewidth=0.8, label="ideal")
    line = np.array([0, 0.6])
    slope = (2 - math.sqrt(2)) / 6 * 7.14 * math.sqrt(8 * math.pi * 7.14 * 6.02214e-4)
    axes.plot(line, ideal[0] * (1 - slope * line), ":", color="grey", label="Onsager's relaxation")
    axes.set(xlabel="√(concentration in mol/l)", ylabel="S/m for each mol/l", xlim=(0, None))
    axes.legend(frameon=False)
    save(figure, "kcl")


if __name__ == "__main__":
    run_parts(__doc__, race, primitive, dilute, salt)
