"""What a running daemon tells and takes: metrics, systemd's status line, `status` and `rebaseline`."""
