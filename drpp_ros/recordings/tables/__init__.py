"""CSV files. One reader serves them all, and `layouts` says how the columns get their meaning."""
