"""What the devices and the receiver do."""

from dataclasses import dataclass

from aircomp._model.matrix import Complex, Real


@dataclass(frozen=True, eq=False)
class Transceiver:
    """A whole link design. The receiver estimates Σφₖsₖ as mᴴy/√η.

    Attributes:
        beamformer: m, complex (antennas,), scaled as `Solution.beamformer` is.
        transmit_scalars: wₖ, complex (devices,), in √W. Device k sends wₖsₖ.
        denoising_factor: η, in W.
        noise_power: σ² per antenna, in W.
        mse: The mean squared error of the sum, for symbols of unit variance. With channel errors, the expected one.
            NaN if no device is served.
        weights: φₖ, (devices,), or None if all are 1. A device that is not served has 0 here, and sends nothing.
        phases: θ, complex (elements,), or None without a RIS.
        error_variance: σₖ², (devices,), of the channels that it was made for; or None if they are known.
    """

    beamformer: Complex
    transmit_scalars: Complex
    denoising_factor: float
    noise_power: float
    mse: float
    weights: Real | None = None
    phases: Complex | None = None
    error_variance: Real | None = None
