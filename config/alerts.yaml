# Prometheus alerts for what needs a person. List this file under `rule_files`, and scrape `metrics.listen` in a job
# named ocm-sidecar. "An alert fires" in docs/operating.md says what to do about each.
groups:
  - name: ocm-sidecar
    rules:
      - alert: SidecarDown
        expr: up{job="ocm-sidecar"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The sidecar at {{ $labels.instance }} does not answer."

      - alert: SidecarDatabaseFailing
        expr: ocm_sidecar_database_up != 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The database is down, full or read-only."

      - alert: SidecarStoreDown
        expr: ocm_sidecar_store_up != 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The store does not answer, or refuses the service account."

      - alert: SidecarCertificateExpiring
        expr: ocm_sidecar_certificate_expiry_timestamp_seconds - time() < 7 * 86400
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "The certificate is missing, or expires within a week."

      - alert: SidecarRenewalFailing
        expr: ocm_sidecar_certificate_renewal_failures > 0
        for: 6h
        labels: { severity: warning }
        annotations:
          summary: "The certificate cannot be renewed."

      - alert: SidecarOutboxStuck
        expr: ocm_sidecar_outbox_oldest_age_seconds > 86400
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "A message has waited for its peer for over a day."

      - alert: SidecarMailFailing
        expr: ocm_sidecar_mail_waiting > 0
        for: 2h
        labels: { severity: warning }
        annotations:
          summary: "The mail server does not take our mail."

      - alert: SidecarOverBudget
        expr: rate(ocm_sidecar_over_budget_total{reason="busy"}[10m]) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Shares keep being refused for want of the store's connections."

      - alert: SidecarInternalErrors
        expr: rate(ocm_sidecar_requests_total{status="500"}[10m]) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Requests keep failing with 500."
