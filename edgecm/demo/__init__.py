"""`edgecm demo`: a simulated farm on real processes and loopback sockets."""
