"""The MSE against the number of elements, from the folder of ris.toml: python examples/ris_figure.py results/ris"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

folder = Path(sys.argv[1])
rows = pd.read_parquet(folder / "results").fillna({"phase_bits": 0})
means = 10 * np.log10(rows.groupby(["phase_bits", "method", "elements"])[["mse", "mse_lower_bound"]].mean())
no_ris = means.loc[(0, "bnb", 0), "mse"]

figure = Figure(figsize=(9, 3.6), layout="constrained")
panels = figure.subplots(1, 3, sharey=True)
for axes, (bits, title) in zip(panels, {0: "Continuous phases", 2: "2 bits", 1: "1 bit"}.items(), strict=True):
    axes.axhline(no_ris, color="0.5", linestyle=":", label="No RIS")
    for method, marker in ("random-phases", "x"), ("alternating", "v"), ("sca", "^"):
        own = means.loc[bits, method].drop(0, errors="ignore")
        axes.plot(own["mse"], marker=marker, linestyle="--", markerfacecolor="none", label=method)
    best = means.loc[bits, "bnb"].drop(0, errors="ignore")
    axes.plot(best["mse"], "k.-", label="bnb")
    axes.fill_between(best.index, best["mse_lower_bound"], best["mse"], color="0.8", label="where the optimum lies")
    axes.set(title=title, xlabel="Elements L", xticks=[0, 32, 64, 96, 128])
panels[0].set_ylabel("Mean MSE (dB)")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
figure.savefig(folder / "mse_vs_elements.png", dpi=110)
