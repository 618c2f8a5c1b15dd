"""MSE against the number of antennas. Takes the options of `aircomp sweep`."""

import sys

from aircomp.cli import main

if __name__ == "__main__":
    main(["sweep", "--ray", "--antennas=2:2:20", "--devices=10", "--out=results/antennas", *sys.argv[1:]])
