{{- define "crosstie.name" -}}
{{ .Release.Name | replace "." "-" }}-operator
{{- end }}

{{- /* For what lies outside the release's namespace, where two releases may have one name. */}}
{{- define "crosstie.qualifiedName" -}}
{{ include "crosstie.name" . }}.{{ .Release.Namespace }}
{{- end }}

{{- define "crosstie.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "crosstie.selector" -}}
app.kubernetes.io/name: crosstie
app.kubernetes.io/component: operator
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "crosstie.labels" -}}
labels:
  {{- include "crosstie.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end }}

{{- define "crosstie.metadata" -}}
name: {{ include "crosstie.name" . }}
namespace: {{ .Release.Namespace | quote }}
{{ include "crosstie.labels" . }}
{{- end }}

{{- /* A role and its binding: in .namespace, or in all if that is empty. */}}
{{- define "crosstie.grant" -}}
{{- $kind := empty .namespace | ternary "ClusterRole" "Role" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ .name }}
  {{- with .namespace }}
  namespace: {{ . | quote }}
  {{- end }}
  {{- include "crosstie.labels" .root | nindent 2 }}
rules:
  {{- include .rules .root | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ .name }}
  {{- with .namespace }}
  namespace: {{ . | quote }}
  {{- end }}
  {{- include "crosstie.labels" .root | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ .name }}
subjects:
  - kind: ServiceAccount
    name: {{ include "crosstie.name" .root }}
    namespace: {{ .root.Release.Namespace | quote }}
{{- end }}
