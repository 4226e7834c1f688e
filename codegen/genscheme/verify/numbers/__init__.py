"""Numbers for one model: rejection constants, and what a kernel must compute."""
