"""What every package may use: errors, units, words, files, the log and shared drawing."""
