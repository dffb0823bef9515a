"""Running schemes against drawn truths: sweeps, storage, aggregation and tuning."""
