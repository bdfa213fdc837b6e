"""Seasons, loads and new operating states, beside the first release: python -m benchmarks.field"""
