"""From readings to messages, through the outbox, to the collector."""
