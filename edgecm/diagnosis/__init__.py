"""What is wrong: envelope analysis at the fault frequencies, novelty indicators and a classifier."""
