"""MSE against the number of devices. Takes the options of `aircomp sweep`."""

import sys

from aircomp.cli import main

if __name__ == "__main__":
    main(["sweep", "--ray", "--antennas=10", "--devices=5:5:50", "--out=results/devices", *sys.argv[1:]])
