"""A method's step size against its excess over the optimum."""

import matplotlib.pyplot as plt
from my_study import design

import aircomp

steps = {"step": [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1]}
methods = ["bnb", "sca", design]
aircomp.sweep(channel_model="rayleigh", antennas=4, devices=8, methods=methods, parameters=steps, out="results/step")

rows = aircomp.load_results("results/step")
aircomp.plot(rows, x="step", y="excess_db", methods={"design": "Proposed", "sca": "SCA"})
plt.savefig("results/step/figure.png")
print(aircomp.compare(rows, "design", "sca").to_string())
