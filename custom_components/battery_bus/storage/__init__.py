"""What is kept on disk, each with its version."""
