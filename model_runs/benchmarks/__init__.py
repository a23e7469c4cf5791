"""The measurements behind docs/performance.md and docs/questions.md: ``python -m model_runs.benchmarks``."""
