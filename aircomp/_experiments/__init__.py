"""What to compute: points, methods, and how they fit into a folder that holds earlier runs."""
