# Alert rules for Prometheus. Name this file under `rule_files`, and scrape every askd process with the admin key.
groups:
  - name: askd
    rules:
      - alert: AskdAsksFailing
        expr: sum(rate(askd_asks_total{outcome="failed"}[5m])) / sum(rate(askd_asks_total[5m])) > 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "More than 5% of asks are failing. The Overview page has the causes."
      - alert: AskdProviderKeyRefused
        expr: sum by (provider, code) (rate(askd_call_errors_total{code=~"provider_auth|provider_quota"}[5m])) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The provider {{ $labels.provider }} keeps answering with {{ $labels.code }}."
      - alert: AskdProviderSlow
        expr: histogram_quantile(0.95, sum by (le, provider) (rate(askd_call_first_chunk_seconds_bucket[5m]))) > 30
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "One call in twenty to {{ $labels.provider }} waits over 30 seconds for its first chunk."
      - alert: AskdCallHanging
        expr: max(askd_oldest_call_seconds) > 300
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "A call has been running for over five minutes."
      - alert: AskdQueueStuck
        expr: max(askd_queue_age_seconds) > 120
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "An ask has been queued for over two minutes. A running batch does this too."
      - alert: AskdWorkerLost
        expr: sum(increase(askd_asks_taken_back_total[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Asks were taken back from a worker that died or went silent."
      - alert: AskdBudgetSpent
        expr: sum(rate(askd_refused_requests_total{code="budget_spent"}[10m])) > 0
        for: 10m
        labels: { severity: info }
        annotations:
          summary: "Questions are being refused for a spent budget. The log says whose."
      - alert: AskdWebhookGivenUp
        expr: sum(increase(askd_webhook_attempts_total{outcome="failed"}[1h])) > 0
        labels: { severity: info }
        annotations:
          summary: "A delivery was given up after a day of retries."
