"""Methods that turn a channel matrix into a receive beamformer."""
