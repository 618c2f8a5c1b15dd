"""Last month's folder beside today's. The method has changed since, and the optimum is not computed again."""

import matplotlib.pyplot as plt
from my_study import design

import aircomp

link: dict = {"channel_model": "rayleigh", "antennas": 4, "devices": [4, 8, 12, 16]}
aircomp.sweep(**link, methods={"bnb": "bnb", "design": lambda H: design(H, 0.01)}, out="results/last-month")
aircomp.sweep(**link, methods={"design": lambda H: design(H, 0.1)}, out="results/today")

rows = aircomp.load_results("results/last-month", "results/today")
aircomp.plot(rows, x="devices", y="excess_db", methods=["design"])
plt.savefig("results/today/figure.png")
print(aircomp.compare(rows, "design@today", "design@last-month").to_string())
