"""A recording replayed through the predictor, beside the other methods and the baselines."""
