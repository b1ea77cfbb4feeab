# Alert rules for the scrape job "radiomap". List this file under rule_files.
# Every replica reports the same site, so each rule folds them. Give each site's targets a label "site".
groups:
  - name: radiomap
    rules:
      - alert: RadiomapDown
        expr: max by (site) (up{job="radiomap"}) == 0 or absent(up{job="radiomap"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No replica answers, so radiomap cannot send its own alerts.
      - alert: RadiomapBrokerLost
        expr: max by (site) (radiomap_broker_connected) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No replica is connected to the broker.
      - alert: RadiomapBrokerDiscards
        expr: sum by (site) (increase(radiomap_broker_stalls_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: The broker left messages unacknowledged in the last hour. If it limits their rate, set publish_rate.
      - alert: RadiomapStoreLost
        expr: max by (site) (radiomap_store_available) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No replica can use the store.
      - alert: RadiomapCampaignOverdue
        expr: max by (site, campaign) (radiomap_campaign_overdue) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A scheduled run is long overdue.
      - alert: RadiomapRunFailed
        expr: sum by (site, campaign) (increase(radiomap_runs_total{outcome="failed"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: A run failed in the last hour.
      # A replica knows only the maps that it made, so these two ask the one with the newest.
      - alert: RadiomapMapDegraded
        expr: >-
          radiomap_map_degraded == 1
          and on (instance, campaign) topk by (site, campaign) (1, radiomap_last_map_timestamp_seconds)
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The last map is degraded.
      - alert: RadiomapCoverageLow
        expr: >-
          radiomap_coverage_share < radiomap_coverage_minimum_share
          and on (instance, campaign) topk by (site, campaign) (1, radiomap_last_map_timestamp_seconds)
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Only {{ $value | humanizePercentage }} of the site is covered."
      - alert: RadiomapSensorsNeedAttention
        expr: max by (site, reason) (radiomap_sensors_needing_attention) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Sensors that need attention: {{ $value }}."
      - alert: RadiomapAlertsUndelivered
        expr: min by (site) (radiomap_alerts_waiting) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: A receiver has taken no alerts for half an hour.
