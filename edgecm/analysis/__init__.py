"""Archives through the monitor or the diagnosis. `windows` cuts and resamples them for both."""
