# The alerts and dashboards rely on these two job names. Prometheus follows changes to targets/ by itself.
global:
  scrape_interval: 30s
  scrape_timeout: 25s
  evaluation_interval: 30s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: edgecm
    # The daemon's own `asset` wins over the target's, where it would otherwise be renamed.
    honor_labels: true
    file_sd_configs:
      - files: [targets/daemons.yml]

  - job_name: edgecm-collector
    # For a collector with a token:
    # authorization: {credentials_file: collector.token}
    file_sd_configs:
      - files: [targets/collectors.yml]

# To have alerts sent to people:
# alerting:
#   alertmanagers:
#     - static_configs: [{targets: ["127.0.0.1:9093"]}]
