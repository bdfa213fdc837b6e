"""The fleet page and its JSON."""
