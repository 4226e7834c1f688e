"""MALA for the two fluids of examples/ in Numba, and Brownian dynamics of them in OpenMM.

Numba gets fastmath, Newton's third law, precomputed tables and two forms of the loop: one skips the
pairs beyond the cut-off, and one has no branch, so that LLVM can vectorise it.
"""

import math
from dataclasses import dataclass

import numba
import numpy as np
import openmm

jit = numba.njit(fastmath=True, error_model="numpy")
inline = numba.njit(fastmath=True, error_model="numpy", inline="always")


@inline
def screened(square, core, coulomb):
    """u and u′/r."""
    r = math.sqrt(square)
    inverse = 1 / r
    repulsion, charges = core * inverse**12, coulomb * math.exp(-0.7 * r) * inverse
    return repulsion + charges, -(12 * repulsion * inverse + charges * (0.7 + inverse)) * inverse


@inline
def lennard_jones(square, core, coulomb):
    inverse = 1 / square
    sixth = inverse**3
    return 4 * sixth * (sixth - 1), inverse * sixth * (24 - 48 * sixth)


@dataclass(frozen=True)
class Fluid:
    function: object
    formula: str
    side: float
    cutoff: float
    beta: float
    charge: np.ndarray
    size: np.ndarray
    mobility: np.ndarray


FLUIDS = {
    "electrolyte": Fluid(
        screened,
        "((size1 + size2)/2/r)^12 + 1.75*charge1*charge2*exp(-0.7*r)/r",
        11.0,
        5.0,
        1.0,
        *np.repeat([[1.0, -1.0], [0.9, 1.1], [1.0, 1.5]], 108, axis=1),
    ),
    "lennard_jones": Fluid(
        lennard_jones, "4*(r^-12 - r^-6)", (216 / 0.7) ** (1 / 3), 2.5, 0.8, *np.ones((3, 216))
    ),
}


def numba_mala(fluid, branch):
    """energy(q) and advance(q, dt, steps), for q of shape (3, N)."""
    function, side, beta, reach = fluid.function, fluid.side, fluid.beta, fluid.cutoff**2
    rate = 1 / (reach * (1 - 0.8**2))
    cores = ((fluid.size[:, None] + fluid.size) / 2) ** 12
    coulombs = 1.75 * np.outer(fluid.charge, fluid.charge)
    mobility = fluid.mobility

    @jit
    def forces(q, gradient):
        gradient[:] = 0
        total = 0.0
        for i in range(q.shape[1] - 1):
            x, y, z = q[0, i + 1 :], q[1, i + 1 :], q[2, i + 1 :]
            gx, gy, gz = gradient[0, i + 1 :], gradient[1, i + 1 :], gradient[2, i + 1 :]
            core, coulomb = cores[i, i + 1 :], coulombs[i, i + 1 :]
            xi, yi, zi = q[0, i], q[1, i], q[2, i]
            own_x = own_y = own_z = 0.0
            for j in range(len(x)):
                dx, dy, dz = xi - x[j], yi - y[j], zi - z[j]
                dx -= side * np.rint(dx / side)
                dy -= side * np.rint(dy / side)
                dz -= side * np.rint(dz / side)
                square = dx * dx + dy * dy + dz * dz
                if branch and square >= reach:
                    continue
                u, slope = function(square, core[j], coulomb[j])
                w = max(0.0, min(1.0, (reach - square) * rate))
                switch = w**5 * (126 + w * (-420 + w * (540 + w * (-315 + 70 * w))))
                slope = slope * switch - 1260 * rate * u * (w - w * w) ** 4
                total += u * switch
                own_x += slope * dx
                own_y += slope * dy
                own_z += slope * dz
                gx[j] -= slope * dx
                gy[j] -= slope * dy
                gz[j] -= slope * dz
            gradient[0, i] += own_x
            gradient[1, i] += own_y
            gradient[2, i] += own_z
        return total

    @jit
    def advance(q, dt, steps, generator):
        gradient, proposal, there = np.empty_like(q), np.empty_like(q), np.empty_like(q)
        noise, energy, accepted = np.empty_like(q), forces(q, gradient), 0
        reaches, pulls = np.sqrt(2 * dt * mobility), dt * beta * mobility
        for _ in range(steps):
            for axis in range(3):
                for i in range(q.shape[1]):
                    noise[axis, i] = G = generator.standard_normal()
                    proposal[axis, i] = q[axis, i] - pulls[i] * gradient[axis, i] + reaches[i] * G
            new = forces(proposal, there)
            alpha = beta * (new - energy)
            for axis in range(3):
                for i in range(q.shape[1]):
                    G = noise[axis, i]
                    back = pulls[i] / reaches[i] * (gradient[axis, i] + there[axis, i]) - G
                    alpha += (back * back - G * G) / 2
            if generator.random() < math.exp(-alpha):
                q[:], gradient[:], energy = proposal, there, new
                accepted += 1
        return accepted

    return (lambda q: forces(q, np.empty_like(q))), advance


def openmm_brownian(fluid, positions, dt):
    """A context on one thread of the CPU platform. It is unadjusted, and in mixed precision."""
    reach = fluid.cutoff**2
    force = openmm.CustomNonbondedForce(
        f"({fluid.formula})*w^5*(126 + w*(-420 + w*(540 + w*(-315 + 70*w))));"
        f"w = min(1, ({reach} - r^2)/{reach * (1 - 0.8**2)})"
    )
    force.setNonbondedMethod(force.CutoffPeriodic)
    force.setCutoffDistance(fluid.cutoff)
    force.addPerParticleParameter("charge")
    force.addPerParticleParameter("size")
    system = openmm.System()
    system.setDefaultPeriodicBoxVectors(*np.eye(3) * fluid.side)
    for charge, size, mobility in zip(fluid.charge, fluid.size, fluid.mobility, strict=True):
        system.addParticle(1 / (fluid.beta * mobility))
        force.addParticle([charge, size])
    system.addForce(force)
    kelvin = 1 / (fluid.beta * openmm.unit.MOLAR_GAS_CONSTANT_R._value / 1000)
    integrator = openmm.BrownianIntegrator(kelvin, 1.0, dt)
    platform = openmm.Platform.getPlatformByName("CPU")
    context = openmm.Context(system, integrator, platform, {"Threads": "1"})
    context.setPositions(positions)
    return context
