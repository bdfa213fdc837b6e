"""Utilities with no knowledge of vibration: errors, units, files, tables, text and the log."""
