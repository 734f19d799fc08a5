"""Benchmarks of speed and memory. Battery Bus and its peers are measured in the same run."""
