"""From readings to the collector, for the daemon and for replay: summaries, the outbox and its sender."""
