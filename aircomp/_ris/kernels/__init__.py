"""The compiled descents, relaxation and branching with a RIS. Python calls them through `entry` alone."""
