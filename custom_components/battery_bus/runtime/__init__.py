"""Supports a running entry: reads its settings, keeps its link through reloads and raises repair issues."""
