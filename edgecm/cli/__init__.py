"""Thin commands. Each loads its machinery when it runs, so that `--help` and bad settings answer at once."""
