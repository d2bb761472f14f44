apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "crosstie.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "crosstie.selector" . | nindent 6 }}
