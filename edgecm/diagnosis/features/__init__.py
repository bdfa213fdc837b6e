"""Numbers that describe one window of samples: each paper's set, from the same moments and spectra."""

Features = dict[str, float]
