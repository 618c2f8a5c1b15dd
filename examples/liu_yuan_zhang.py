"""The channels of Liu, Yuan and Zhang (arXiv:2011.10282), with the numbers of their code's setting 2.

They are from main.py of github.com/liuhang1994/RIS-FL, at commit a3e08b2. At commit 04fb7a3, the paths over the RIS are
(4π)² times as strong, which is 22 dB. `liu_yuan_zhang.toml` has their sizes and levels.
"""

import numpy as np

import aircomp

RECEIVER, SURFACE = np.array([-50, 0, 10]), np.array([0, 0, 10])  # in metres
WAVELENGTH = 3e8 / 915e6
ANTENNA_GAIN = 10**0.5  # 5 dBi, of the receiver and of the RIS
ELEMENT_SIZE = 0.1  # in wavelengths


def path_gain(start: np.ndarray, end: np.ndarray, exponent: float) -> np.ndarray:
    return (WAVELENGTH / (4 * np.pi * np.linalg.norm(start - end, axis=-1))) ** exponent


def channels(antennas: int, devices: int, elements: int, rng: np.random.Generator) -> aircomp.RisChannels:
    """Half of the devices stand below the RIS, and the others 100 m beyond it. All links have Rayleigh fading."""

    def fading(rows: int, columns: int) -> np.ndarray:
        return rng.normal(0, 0.5**0.5, (rows, 2 * columns)).view(complex)

    x = rng.uniform(-20, 0, devices) + 120 * (np.arange(devices) >= devices / 2)
    places = np.column_stack([x, rng.uniform(-10, 10, devices), np.zeros(devices)])
    direct = ANTENNA_GAIN * path_gain(places, RECEIVER, 3.76)
    # The path over each single element has the gain of the whole surface, which grows as L².
    surface_gain = ANTENNA_GAIN**2 * (elements * ELEMENT_SIZE) ** 2 / (4 * np.pi)
    reflected = surface_gain * path_gain(places, SURFACE, 2) * path_gain(SURFACE, RECEIVER, 2)
    return aircomp.RisChannels(
        direct=fading(antennas, devices) * direct**0.5,
        to_receiver=fading(antennas, elements),
        from_devices=fading(elements, devices) * reflected**0.5,
    )
