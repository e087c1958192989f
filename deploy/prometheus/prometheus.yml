global:
  scrape_interval: 10s    # the same as timeInterval in Grafana's data source
  evaluation_interval: 30s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: monitor
    static_configs:
      - targets: ["monitor:9742"]

  # It runs only under the demo profile. MonitorDown does not look at this job.
  - job_name: demo
    static_configs:
      - targets: ["demo.test:9742"]
