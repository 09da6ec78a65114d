"""Calibrates on the running robot. Start with `calibrator.py`."""
