"""Where will the arm be? The mean of a prediction. `forecaster.py` chooses how to get it."""
