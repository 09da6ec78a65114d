"""Identifies the arm: its links, its drives and its mounting. See docs/identification.md."""
