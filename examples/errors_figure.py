"""The error floor, from the folder of errors.toml: python examples/errors_figure.py results/errors"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

folder = Path(sys.argv[1])
rows = pd.read_parquet(folder / "results")
means = 10 * np.log10(rows.groupby(["error_variance", "method", "snr_db"])["mse"].mean())

figure = Figure(figsize=(5, 3.6), layout="constrained")
axes = figure.subplots()
for variance, colour, marker in (0.1, "#d55e00", "s"), (0.01, "#0072b2", "^"), (0, "black", "o"):
    axes.plot(means[variance, "bnb"], color=colour, marker=marker, markersize=4, label=f"Optimum, variance {variance}")
    if variance:
        axes.plot(means[variance, "non-robust"], color=colour, linestyle="--", linewidth=1)
axes.plot([], color="0.4", linestyle="--", linewidth=1, label="Non-robust")
axes.set(xlabel="Transmit SNR (dB)", ylabel="Mean expected MSE (dB)")
axes.legend(frameon=False)
figure.savefig(folder / "error_floor.png", dpi=130)
