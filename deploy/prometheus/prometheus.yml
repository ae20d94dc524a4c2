global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: streamfit
    static_configs:
      - targets: ["streamfit:9748"]
    # For a daemon with a token:
    # authorization:
    #   credentials_file: /etc/prometheus/streamfit-token
