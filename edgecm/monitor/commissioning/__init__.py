"""Commissioning: learning a channel's baseline, and calibrating its limits."""
