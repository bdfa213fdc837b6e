"""Which turbine to look at first, for the collector and for `edgecm rank`."""
