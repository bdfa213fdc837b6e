# An entry for each turbine that Prometheus can reach, or [] for none. `asset` names it while it is down.
- {targets: ["127.0.0.1:9480"], labels: {asset: T01}}
