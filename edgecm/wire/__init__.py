"""Frames, messages and sockets."""
