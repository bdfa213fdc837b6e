"""Archives through the monitor: frames from recordings, replay, training and their summaries."""
