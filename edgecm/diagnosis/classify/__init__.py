"""Naming a fault from labelled examples of it."""
