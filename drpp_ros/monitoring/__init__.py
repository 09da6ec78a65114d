"""Was it right? Scores and the alarm."""
