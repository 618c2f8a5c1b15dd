"""The MSE against the number of a RIS's elements, with continuous and with 1-bit phases."""

import matplotlib.pyplot as plt

import aircomp

link: dict = {"antennas": 4, "devices": 8, "elements": [0, 8, 16, 32, 64], "phase_bits": [None, 1]}
methods = ["bnb", "alternating", "random-phases"]
aircomp.sweep(**link, methods=methods, realizations=100, time_limit=1, out="results/ris")

rows = aircomp.load_results("results/ris")
aircomp.plot(rows, x="elements", y="mse", db=True, interval=None)
plt.savefig("results/ris/figure.png")
