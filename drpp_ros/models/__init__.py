"""Nominal dynamics: Pinocchio from a URDF, the paper's surrogate arm, and linear systems."""
