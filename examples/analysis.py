"""Each method's distance from the optimum, with pandas alone.

python examples/analysis.py results/example
"""

import sys

import numpy as np
import pandas as pd

rows = pd.read_parquet(f"{sys.argv[1]}/results")
print(rows.groupby("method")["status"].value_counts().unstack(fill_value=0), end="\n\n")

# Pair every row with the proved optimum of the same channels.
proved = rows.query("method == 'bnb' and status == 'optimal'")
paired = rows.merge(proved[["point", "realization", "mse"]], on=["point", "realization"], suffixes=("", "_optimal"))
paired["excess_db"] = 10 * np.log10(paired["mse"] / paired["mse_optimal"])
print(paired.pivot_table("excess_db", ["rician_factor", "antennas", "devices"], "method").round(3), end="\n\n")

worst = paired.loc[paired["excess_db"].idxmax()]
print(f"Worst: {worst['method']}, {worst['excess_db']:.2f} dB, realization {worst['realization']}")
print("Its beamformer:", np.round(worst["beamformer_real"] + 1j * worst["beamformer_imag"]))
