{{- define "crosstie.monitoring.metadata" -}}
{{ include "crosstie.metadata" . }}
{{- range $name, $value := .Values.monitoring.labels }}
  {{ $name | quote }}: {{ $value | quote }}
{{- end }}
{{- end }}

{{- if .Values.monitoring.podMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- include "crosstie.monitoring.metadata" . | nindent 2 }}
spec:
  jobLabel: app.kubernetes.io/name
  namespaceSelector:
    {{- with .Values.watchNamespace }}
    matchNames: [{{ . | quote }}, {{ $.Release.Namespace | quote }}]
    {{- else }}
    any: true
    {{- end }}
  selector:
    matchLabels:
      app.kubernetes.io/name: crosstie
  # Workers and proxies have the first port, and the operator the second.
  podMetricsEndpoints:
    - port: admin
    - port: health
{{- end }}

{{- if .Values.monitoring.alerts }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "crosstie.monitoring.metadata" . | nindent 2 }}
spec:
  {{- .Files.Get "monitoring/alerts.yaml" | nindent 2 }}
{{- end }}

{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "crosstie.monitoring.metadata" . | nindent 2 }}
    grafana_dashboard: "1"
data:
  crosstie.json: {{ .Files.Get "monitoring/dashboard.json" | quote }}
{{- end }}
