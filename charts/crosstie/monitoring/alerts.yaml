groups:
  - name: crosstie
    rules:
      - alert: CrosstieOperatorHasNoLeader
        expr: sum(crosstie_operator_leader) == 0 or absent(crosstie_operator_leader)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No operator leads, so changes do not take effect."
      - alert: CrosstieOperatorIsStale
        expr: crosstie_operator_stale == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pod }} cannot reach the API server."
      - alert: CrosstieResourceNotReady
        expr: max by (kind) (crosstie_operator_resources{ready="false"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} of kind {{ $labels.kind }} are not ready. `kubectl crosstie status` says why."
      - alert: CrosstieLinkDown
        expr: crosstie_links_missing > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pod }} lacks a link, so its realms are split."
      - alert: CrosstieEventsLost
        expr: increase(crosstie_link_events_lost_total[10m]) > 0 or increase(crosstie_events_dropped_total[10m]) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Subscribers in {{ $labels.realm }} have lost events."
      - alert: CrosstieSlowConsumers
        expr: increase(crosstie_slow_consumers_total[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Sessions in {{ $labels.realm }} keep being dismissed for not reading."
      - alert: CrosstieConnectionsRefused
        expr: rate(crosstie_connections_refused_total[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pod }} is at its limit of connections."
      - alert: CrosstieTenantNearQuota
        expr: crosstie_tenant_usage / crosstie_tenant_quota > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.tenant }} is near its quota {{ $labels.quota }} on {{ $labels.pod }}."
      - alert: CrosstieStateNotSaved
        expr: increase(crosstie_state_save_failures_total[10m]) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pod }} cannot save the shared-memory services of {{ $labels.tenant }}."
      - alert: CrosstieArtifactStoreClosed
        expr: crosstie_artifact_store_open == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The artifact store of {{ $labels.tenant }} cannot be opened."
      - alert: CrosstieFederationStopped
        expr: crosstie_federation_ready == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.tenant }} has stopped following {{ $labels.domain }}. Its FederationDomain says why."
