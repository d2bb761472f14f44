apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "crosstie.metadata" . | nindent 2 }}
  namespace: {{ .Release.Namespace | quote }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "crosstie.metadata" . | nindent 2 }}
rules:
  - apiGroups: [crosstie.dev]
    resources: [routerclusters, tenants, applicationrealms]
    verbs: [list, watch]
  - apiGroups: [crosstie.dev]
    resources: [routerclusters/status, tenants/status, applicationrealms/status]
    verbs: [patch]
  # Setting an owner reference on an existing object counts as deleting it.
  - apiGroups: [apps]
    resources: [statefulsets]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [services, serviceaccounts]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, list, watch, create]
  - apiGroups: [authentication.k8s.io]
    resources: [tokenreviews]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  {{- include "crosstie.metadata" . | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ include "crosstie.name" . }}
subjects:
  - kind: ServiceAccount
    name: {{ include "crosstie.name" . }}
    namespace: {{ .Release.Namespace | quote }}
