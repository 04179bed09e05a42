# Scrapes one of each part on this machine. List your own under targets, and keep the job names: the rules use them.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: shoal-dashboard # shoal dashboard --http 127.0.0.1:8080
    static_configs:
      - targets: ["127.0.0.1:8080"]
  - job_name: shoal-proxy # shoal proxy --http 127.0.0.1:9120
    static_configs:
      - targets: ["127.0.0.1:9120"]
  - job_name: shoal-node # shoal node --http-listen 127.0.0.1:9121
    static_configs:
      - targets: ["127.0.0.1:9121"]
