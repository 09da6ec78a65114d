"""Bags and CSV files, read into the messages that a node would have received."""
