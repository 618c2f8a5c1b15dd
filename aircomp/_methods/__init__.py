"""The baselines, and the table of methods with what each can do."""
