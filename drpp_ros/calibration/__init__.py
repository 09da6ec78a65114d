"""From recordings to a parameter file. docs/calibration.md explains the method."""
