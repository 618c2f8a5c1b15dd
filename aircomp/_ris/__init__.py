"""`bnb` and the local search with a RIS, where the phases are chosen together with the beamformer."""
