"""When do we predict, and in what order do the stages run? Start with `pipeline.py`."""
