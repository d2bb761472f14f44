{{- define "crosstie.rules.resources" -}}
- apiGroups: [crosstie.dev]
  resources: [routerclusters, tenants, applicationrealms, federationdomains]
  verbs: [list, watch]
- apiGroups: [crosstie.dev]
  resources: [routerclusters/status, tenants/status, applicationrealms/status, federationdomains/status]
  verbs: [patch]
- apiGroups: [apps]
  resources: [statefulsets]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [policy]
  resources: [poddisruptionbudgets]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [""]
  resources: [services, serviceaccounts]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [""]
  resources: [secrets]
  verbs: [get, list, watch, create, patch]
- apiGroups: [""]
  resources: [pods]
  verbs: [list, watch]
- apiGroups: [events.k8s.io]
  resources: [events]
  verbs: [create, patch]
{{- end }}

{{- define "crosstie.rules.enrolment" -}}
- apiGroups: [authentication.k8s.io]
  resources: [tokenreviews]
  verbs: [create]
{{- end }}

{{- define "crosstie.rules.election" -}}
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [create]
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [{{ include "crosstie.name" . }}]
  verbs: [get, update]
{{- end -}}

apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "crosstie.metadata" . | nindent 2 }}
{{- $name := include "crosstie.qualifiedName" . }}
{{- include "crosstie.grant" (dict "root" . "rules" "crosstie.rules.resources" "name" $name "namespace" .Values.watchNamespace) }}
{{- include "crosstie.grant" (dict "root" . "rules" "crosstie.rules.enrolment" "name" (print $name ".enrolment") "namespace" "") }}
{{- include "crosstie.grant" (dict "root" . "rules" "crosstie.rules.election" "name" (print $name ".election") "namespace" .Release.Namespace) }}
