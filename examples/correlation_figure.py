"""The MSE on channels of your own, against their correlation."""

import matplotlib.pyplot as plt
from my_study import fading

import aircomp

own = {"correlation": [0, 0.2, 0.4, 0.6, 0.8, 0.9]}
aircomp.sweep(channel_model=fading, parameters=own, antennas=4, devices=12, snr_db=10, out="results/correlation")

rows = aircomp.load_results("results/correlation")
aircomp.plot(rows, x="correlation", y="mse", db=True)
plt.savefig("results/correlation/figure.png")
