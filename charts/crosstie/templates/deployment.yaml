apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "crosstie.metadata" . | nindent 2 }}
  namespace: {{ .Release.Namespace | quote }}
spec:
  # There is no leader election, so never two at once. Workers serve in the gap.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      {{- include "crosstie.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "crosstie.selector" . | nindent 8 }}
    spec:
      serviceAccountName: {{ include "crosstie.name" . }}
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: operator
          image: {{ include "crosstie.image" . | quote }}
          command: [/crosstie-operator]
          args:
            - --worker-image={{ include "crosstie.image" . }}
            - --control-url=https://{{ include "crosstie.name" . }}.{{ .Release.Namespace }}.svc:9443
          env:
            - name: RUST_LOG
              value: {{ .Values.logLevel | quote }}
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
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
