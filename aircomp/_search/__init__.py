"""The resumable branch-and-bound search and its proof."""
