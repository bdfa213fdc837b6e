"""What is wrong: the envelope's verdict, novelty indicators and a classifier, on one layer of features."""
