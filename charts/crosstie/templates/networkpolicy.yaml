{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "crosstie.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "crosstie.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    # The kubelet's probes come from the node, which a policy always admits.
    {{- if .Values.monitoring.podMonitor }}
    - ports:
        - port: health
    {{- end }}
    - ports:
        - port: control
      from:
        - podSelector:
            matchLabels:
              {{- include "crosstie.selector" . | nindent 14 }}
        - podSelector:
            matchLabels:
              app.kubernetes.io/managed-by: crosstie-operator
          {{- if .Values.watchNamespace }}
          namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: {{ .Values.watchNamespace | quote }}
          {{- else }}
          namespaceSelector: {}
          {{- end }}
{{- end }}
