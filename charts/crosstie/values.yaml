# One image holds the operator and the worker. Changing it replaces the workers, one at a time.
image:
  repository: crosstie
  # The chart's appVersion when empty.
  tag: ""

# For the operator's pods. A RouterCluster names its own, in spec.pods.
imagePullSecrets: []

# One leads; all of them serve the workers.
replicas: 2

# Manage only this namespace, with no rights in any other. Every namespace when empty.
watchNamespace: ""

crds:
  # Turn this off for every release but one, if there are several.
  install: true

networkPolicy:
  # Lets only workers, proxies and the operator itself reach the operator's control port.
  enabled: false

# The operator's RUST_LOG.
logLevel: info
# text or json.
logFormat: text

monitoring:
  # For the Prometheus Operator, whose CRDs must be installed.
  podMonitor: false
  alerts: false
  # A ConfigMap that Grafana's sidecar picks up.
  dashboard: false
  # Added to all three, such as the label that your Prometheus selects by.
  labels: {}

# The rest is as in a pod, and applies to the operator's.
resources:
  requests:
    cpu: 10m
    memory: 64Mi
nodeSelector: {}
tolerations: []
priorityClassName: ""
podAnnotations: {}
