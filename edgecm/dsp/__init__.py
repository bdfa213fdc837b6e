"""Signal processing on NumPy: statistics, spectra, demodulation, the kurtogram and order tracking."""
