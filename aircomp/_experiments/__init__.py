"""What to compute: experiments, their plan, and the work on one shard."""
