apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "crosstie.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels:
      {{- include "crosstie.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "crosstie.selector" . | nindent 8 }}
      annotations:
        # Here rather than in an argument, so that Kustomize's `images` can reach it.
        crosstie.dev/worker-image: {{ include "crosstie.image" . | quote }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      {{- range $field := list "imagePullSecrets" "nodeSelector" "tolerations" "priorityClassName" }}
      {{- with index $.Values $field }}
      {{- dict $field . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "crosstie.selector" . | nindent 14 }}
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
            - --control-url=https://{{ include "crosstie.name" . }}.$(POD_NAMESPACE).svc:9443
            - --lease={{ include "crosstie.name" . }}
            {{- with .Values.watchNamespace }}
            - --namespace={{ . }}
            {{- end }}
          env:
            - name: RUST_LOG
              value: {{ .Values.logLevel | quote }}
            - name: CROSSTIE_LOG_FORMAT
              value: {{ .Values.logFormat }}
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
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
