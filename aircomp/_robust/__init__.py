"""Power control with channel errors: `bnb`, the relaxation and the local search."""
