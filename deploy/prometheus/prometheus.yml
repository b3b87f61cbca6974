global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: cellctl
    # Each target is labelled with its machine too, so that one which is down can be named.
    honor_labels: true
    file_sd_configs:
      - files: [targets/*.json]  # from the folder prometheus/ that `cellctl deploy` writes
