apiVersion: v1
kind: Namespace
metadata:
  name: crosstie-system
  labels:
    pod-security.kubernetes.io/enforce: restricted
