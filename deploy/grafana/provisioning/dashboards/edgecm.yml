apiVersion: 1
providers:
  - name: edgecm
    folder: edgecm
    type: file
    options:
      path: /etc/grafana/edgecm
