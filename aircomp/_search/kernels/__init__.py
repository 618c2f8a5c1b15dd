"""The search's compiled tree, bounds and branching. Python calls them through `entry` alone."""
