"""What a running entry needs: its settings, a link that survives reloads, and its repair issues."""
