"""Both bounds against iterations. Takes the options of `aircomp sweep`."""

import sys

from aircomp.cli import main

if __name__ == "__main__":
    main(
        [
            "sweep",
            "--ray",
            "--antennas=4",
            "--devices=8",
            "--methods=bnb-paper,bnb",
            "--trace",
            "--out=results/convergence",
            *sys.argv[1:],
        ]
    )
