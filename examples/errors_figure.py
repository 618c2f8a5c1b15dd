"""Robust against non-robust designs over the SNR, for two variances of the channels' errors."""

import matplotlib.pyplot as plt

import aircomp

link: dict = {"problem": "power-control", "channel_model": "rayleigh", "antennas": 4, "devices": 20}
link |= {"snr_db": range(-5, 36, 5), "error_variance": [0.01, 0.1]}
aircomp.sweep(**link, methods=["bnb", "non-robust"], realizations=200, out="results/errors")

rows = aircomp.load_results("results/errors")
aircomp.plot(rows, x="snr_db", db=True, methods={"bnb": "Robust", "non-robust": "Non-robust"}, interval=None)
plt.savefig("results/errors/figure.png")
print(aircomp.compare(rows, "bnb", "non-robust").to_string())
