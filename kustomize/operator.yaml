# Generated from the chart by kustomize/generate.
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: crosstie-operator
  namespace: "crosstie-system"
  labels:
    app.kubernetes.io/name: crosstie
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "crosstie"
    app.kubernetes.io/version: "0.1.0"
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: crosstie
      app.kubernetes.io/component: operator
      app.kubernetes.io/instance: "crosstie"
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: crosstie-operator
  namespace: "crosstie-system"
  labels:
    app.kubernetes.io/name: crosstie
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "crosstie"
    app.kubernetes.io/version: "0.1.0"
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: crosstie-operator.crosstie-system
  labels:
    app.kubernetes.io/name: crosstie
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "crosstie"
    app.kubernetes.io/version: "0.1.0"
rules:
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
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: crosstie-operator.crosstie-system.enrolment
  labels:
    app.kubernetes.io/name: crosstie
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "crosstie"
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [authentication.k8s.io]
    resources: [tokenreviews]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: crosstie-operator.crosstie-system
  labels:
    app.kubernetes.io/name: crosstie
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "crosstie"
    app.kubernetes.io/version: "0.1.0"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: crosstie-operator.crosstie-system
subjects:
  - kind: ServiceAccount
    name: crosstie-operator
    namespace: "crosstie-system"
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: crosstie-operator.crosstie-system.enrolment
  labels:
    app.kubernetes.io/name: crosstie
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "crosstie"
    app.kubernetes.io/version: "0.1.0"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: crosstie-operator.crosstie-system.enrolment
subjects:
  - kind: ServiceAccount
    name: crosstie-operator
    namespace: "crosstie-system"
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: crosstie-operator.crosstie-system.election
  namespace: "crosstie-system"
  labels:
    app.kubernetes.io/name: crosstie
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "crosstie"
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [crosstie-operator]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: crosstie-operator.crosstie-system.election
  namespace: "crosstie-system"
  labels:
    app.kubernetes.io/name: crosstie
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "crosstie"
    app.kubernetes.io/version: "0.1.0"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: crosstie-operator.crosstie-system.election
subjects:
  - kind: ServiceAccount
    name: crosstie-operator
    namespace: "crosstie-system"
---
apiVersion: v1
kind: Service
metadata:
  name: crosstie-operator
  namespace: "crosstie-system"
  labels:
    app.kubernetes.io/name: crosstie
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "crosstie"
    app.kubernetes.io/version: "0.1.0"
spec:
  selector:
    app.kubernetes.io/name: crosstie
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "crosstie"
  ports:
    - name: control
      port: 9443
      targetPort: control
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: crosstie-operator
  namespace: "crosstie-system"
  labels:
    app.kubernetes.io/name: crosstie
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "crosstie"
    app.kubernetes.io/version: "0.1.0"
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: crosstie
      app.kubernetes.io/component: operator
      app.kubernetes.io/instance: "crosstie"
  template:
    metadata:
      labels:
        app.kubernetes.io/name: crosstie
        app.kubernetes.io/component: operator
        app.kubernetes.io/instance: "crosstie"
      annotations:
        # Here rather than in an argument, so that Kustomize's `images` can reach it.
        crosstie.dev/worker-image: "crosstie:0.1.0"
    spec:
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: crosstie
              app.kubernetes.io/component: operator
              app.kubernetes.io/instance: "crosstie"
      serviceAccountName: crosstie-operator
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: operator
          image: "crosstie:0.1.0"
          command: [/crosstie-operator]
          args:
            - --control-url=https://crosstie-operator.$(POD_NAMESPACE).svc:9443
            - --lease=crosstie-operator
          env:
            - name: RUST_LOG
              value: "info"
            - name: CROSSTIE_LOG_FORMAT
              value: text
            - name: WORKER_IMAGE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.annotations['crosstie.dev/worker-image']
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.namespace
            - name: POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: POD_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
          ports:
            - name: control
              containerPort: 9443
            - name: health
              containerPort: 9100
          readinessProbe:
            httpGet:
              path: /readyz
              port: health
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet:
              path: /healthz
              port: health
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests:
              cpu: 10m
              memory: 64Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
