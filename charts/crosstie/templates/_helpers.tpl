{{- define "crosstie.name" -}}
{{ .Release.Name | replace "." "-" }}-operator
{{- end }}

{{- define "crosstie.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "crosstie.selector" -}}
app.kubernetes.io/name: crosstie
app.kubernetes.io/component: operator
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "crosstie.metadata" -}}
name: {{ include "crosstie.name" . }}
labels:
  {{- include "crosstie.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}
