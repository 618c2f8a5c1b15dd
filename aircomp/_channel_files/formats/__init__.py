"""One module for each format. Each shows a file as `Contents`, and loads no array before it is asked to."""
