"""Measurements of decision quality and speed. Run each as `python -m benchmarks.<name>`."""
