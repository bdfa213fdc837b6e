apiVersion: 1
datasources:
  - name: edgecm Prometheus
    uid: edgecm-prometheus
    type: prometheus
    access: proxy
    url: $EDGECM_PROMETHEUS_URL
    jsonData:
      # Prometheus's scrape_interval, from which Grafana sizes the window of a rate.
      timeInterval: 30s
