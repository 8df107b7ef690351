"""Times benchecg and its baselines side by side. Run `python -m benchmarks` on an idle machine."""
