# Generated: REGENERATE=1 cargo test -p crosstie-crds
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: federationdomains.crosstie.dev
spec:
  group: crosstie.dev
  names:
    categories:
    - crosstie
    kind: FederationDomain
    plural: federationdomains
    shortNames:
    - fdomain
    singular: federationdomain
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.tenantRef.name
      name: Tenant
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .status.view.records
      name: Records
      type: integer
    - jsonPath: .status.view.lag
      name: Lag
      type: integer
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: Another domain whose published artifacts a Tenant admits to its view.
        properties:
          spec:
            description: The terms on which a tenant follows one foreign domain.
            properties:
              bounds:
                description: >-
                  Where replay stops, which makes the view reproducible. Without it, the view
                  follows the log.
                properties:
                  logPrefix:
                    description: The last logseq.
                    format: int64
                    maximum: 9007199254740992
                    minimum: 0
                    type: integer
                  snapshot:
                    description: The last snapshot.
                    format: int32
                    maximum: 2147483647
                    minimum: 1
                    type: integer
                type: object
              fetch:
                default: OnDemand
                description: When bytes are fetched.
                enum:
                - OnDemand
                - Eager
                - Never
                type: string
              filter:
                description: Which of its records are wanted. The others are recorded as denied.
                properties:
                  deniedKeys:
                    description: Keys that do not pass.
                    items:
                      maxLength: 71
                      pattern: ^blake3:[0-9a-f]{64}$
                      type: string
                    maxItems: 1024
                    type: array
                  kinds:
                    default:
                    - Artifact
                    - PER
                    - TGKEdge
                    description: The kinds that pass.
                    items:
                      description: "What a record says its bytes are: any bytes, an execution receipt, or an edge of a provenance graph."
                      enum:
                      - Artifact
                      - PER
                      - TGKEdge
                      type: string
                    maxItems: 3
                    type: array
                  maxBytes:
                    default: 68719476736
                    description: The largest size that passes.
                    format: int64
                    maximum: 68719476736
                    minimum: 0
                    type: integer
                  relayed:
                    default: true
                    description: Whether records pass that name a third domain as their source.
                    type: boolean
                type: object
              maxRecords:
                default: 1000000
                description: The most of its log that is copied. Tombstones may go on to three times that.
                format: int32
                maximum: 10000000
                minimum: 1
                type: integer
              peer:
                description: How the domain is reached.
                properties:
                  caBundle:
                    description: >-
                      The certificate authorities of the URL, in PEM. Without it, the system's are
                      trusted.
                    maxLength: 65536
                    minLength: 1
                    type: string
                  credential:
                    description: How to log in there. Without it, requests are anonymous.
                    properties:
                      authid:
                        description: >-
                          The principal whose ticket the secret is. Without it, the secret is a bearer
                          token.
                        maxLength: 253
                        minLength: 1
                        type: string
                      secretKeyRef:
                        description: Where the secret is.
                        properties:
                          key:
                            description: The key in its data.
                            maxLength: 253
                            minLength: 1
                            type: string
                          name:
                            description: The name of the Secret.
                            maxLength: 253
                            minLength: 1
                            type: string
                        required:
                        - key
                        - name
                        type: object
                    required:
                    - secretKeyRef
                    type: object
                  tenant:
                    description: >-
                      Its Tenant there, as `namespace/name`. It may be left out if that cluster has
                      only one.
                    maxLength: 317
                    minLength: 1
                    type: string
                  url:
                    description: >-
                      A gRPC transport of its cluster, as `https://host:port`; `http` only on
                      loopback. The RouterCluster's `tenantEndpoints` must allow it.
                    maxLength: 300
                    minLength: 1
                    pattern: ^https?://
                    type: string
                required:
                - url
                type: object
              policyHash:
                description: The policy that its manifest must have.
                maxLength: 71
                pattern: ^sha256:[0-9a-f]{64}$
                type: string
              reset:
                default: 0
                description: >-
                  Changing this discards the copy of its log, and so accepts one that was rewound
                  or forked.
                format: int32
                maximum: 2147483647
                minimum: 0
                type: integer
              rootKey:
                description: The key that must sign its manifest and its log. Another key is another domain.
                maxLength: 72
                pattern: ^ed25519:[0-9a-f]{64}$
                type: string
              tenantRef:
                description: The Tenant whose view it joins, which must have `artifacts`. Immutable.
                properties:
                  name:
                    description: The name of the Tenant.
                    maxLength: 253
                    minLength: 1
                    type: string
                required:
                - name
                type: object
                x-kubernetes-validations:
                - message: "is immutable: the copy of the peer's log belongs to its tenant"
                  rule: self == oldSelf
            required:
            - peer
            - policyHash
            - rootKey
            - tenantRef
            type: object
          status:
            default:
              observedGeneration: -1
            description: What the operator last heard of a foreign domain.
            properties:
              admission:
                description: How admission ended.
                properties:
                  decision:
                    description: "`Accepted`, `AcceptedWithLimits`, `Deferred` or `Rejected`."
                    type: string
                  domainID:
                    description: The fingerprint of its root key.
                    type: string
                  epoch:
                    description: Rises with each new decision.
                    format: int64
                    minimum: 0
                    type: integer
                required:
                - decision
                - domainID
                - epoch
                type: object
              conditions:
                description: "`Ready` is true once every worker has accepted this generation. Until then, `Reconciling` is true if that may come by itself, and `Stalled` if something must be changed first."
                items:
                  description: >-
                    Condition contains details for one aspect of the current state of this API
                    Resource.
                  properties:
                    lastTransitionTime:
                      description: >-
                        lastTransitionTime is the last time the condition transitioned from one status
                        to another. This should be when the underlying condition changed.  If that is not
                        known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: >-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      type: string
                    observedGeneration:
                      description: >-
                        observedGeneration represents the .metadata.generation that the condition was
                        set based upon. For instance, if .metadata.generation is currently 12, but the
                        .status.conditions[x].observedGeneration is 9, the condition is out of date with
                        respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: >-
                        reason contains a programmatic identifier indicating the reason for the
                        condition's last transition. Producers of specific condition types may define expected
                        values and meanings for this field, and whether the values are considered a
                        guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: >-
                  The `metadata.generation` that the conditions describe; -1 until the operator
                  has seen one.
                format: int64
                type: integer
              view:
                description: Its part of the tenant's view.
                properties:
                  denied:
                    description: Those that the filter denies.
                    format: int64
                    minimum: 0
                    type: integer
                  digest:
                    description: The same for the same log, bounds and filter, on any cluster.
                    type: string
                  lag:
                    description: Entries that the peer had when last heard, and that have yet to be copied.
                    format: int64
                    minimum: 0
                    type: integer
                  logPrefix:
                    description: The last logseq that is replayed.
                    format: int64
                    minimum: 0
                    type: integer
                  records:
                    description: Records that pass the filter and that no tombstone shadows.
                    format: int64
                    minimum: 0
                    type: integer
                  snapshot:
                    description: The last snapshot that is wholly replayed.
                    format: int32
                    minimum: 0
                    type: integer
                required:
                - denied
                - digest
                - lag
                - logPrefix
                - records
                - snapshot
                type: object
            type: object
        required:
        - spec
        title: FederationDomain
        type: object
    served: true
    storage: true
    subresources:
      status: {}
