"""The numerical engine: plans, kernels, methods and solutions."""
