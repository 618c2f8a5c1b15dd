"""Computing an experiment: the scheduler, shards, shared searches and pools of workers."""
