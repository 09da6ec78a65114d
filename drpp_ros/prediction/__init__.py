"""Samples in, predictions and scores out. The node and `drpp evaluate` both run this code.

Stamps are integer nanoseconds throughout, because a float cannot hold today's date to the nanosecond.
"""
