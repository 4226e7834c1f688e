"""The independent values against which fields and kernels of particles are checked."""
