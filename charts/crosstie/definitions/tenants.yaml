# Generated: REGENERATE=1 cargo test -p crosstie-crds
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: tenants.crosstie.dev
spec:
  group: crosstie.dev
  names:
    categories:
    - crosstie
    kind: Tenant
    plural: tenants
    shortNames:
    - ctenant
    singular: tenant
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.clusterRef.name
      name: Cluster
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A team or application on a RouterCluster. It decides who may join its realms.
        properties:
          spec:
            description: The desired state of a tenant.
            properties:
              auth:
                description: How clients authenticate. Without it, nobody can join.
                properties:
                  anonymous:
                    description: Admits clients without credentials.
                    properties:
                      role:
                        description: The role that such clients get. A realm that does not define it refuses them.
                        maxLength: 253
                        minLength: 1
                        type: string
                    required:
                    - role
                    type: object
                  principals:
                    description: The clients that log in. Removing one, or changing its role, ends its sessions.
                    items:
                      description: A client identity, with at least one way to prove it.
                      properties:
                        cra:
                          description: Logging in by WAMP-CRA.
                          properties:
                            salting:
                              description: How clients derive the key from their password.
                              properties:
                                iterations:
                                  description: The number of iterations.
                                  format: int32
                                  maximum: 10000000
                                  minimum: 1
                                  type: integer
                                keyLength:
                                  description: The derived key's length in bytes.
                                  format: int32
                                  maximum: 128
                                  minimum: 1
                                  type: integer
                                salt:
                                  description: The salt, as text.
                                  maxLength: 128
                                  minLength: 1
                                  pattern: ^[^\x00-\x1f]*$
                                  type: string
                              required:
                              - iterations
                              - keyLength
                              - salt
                              type: object
                            secretKeyRef:
                              description: >-
                                Where the key is. A line break at its end is not part of it. With `salting` it
                                is the derived key in Base64, so that the password itself is stored nowhere.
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
                        cryptosign:
                          description: Logging in with an Ed25519 key.
                          properties:
                            publicKeys:
                              description: >-
                                The public keys, each 64 hex digits. No two principals of a tenant may share
                                one.
                              items:
                                maxLength: 64
                                minLength: 64
                                type: string
                              maxItems: 16
                              minItems: 1
                              type: array
                          required:
                          - publicKeys
                          type: object
                        name:
                          description: The `authid`.
                          maxLength: 253
                          minLength: 1
                          pattern: ^[^\x00-\x1f]*$
                          type: string
                        role:
                          description: The role that its sessions get. A realm that does not define it refuses them.
                          maxLength: 253
                          minLength: 1
                          type: string
                        ticket:
                          description: Logging in by sending a secret, which needs TLS to stay one.
                          properties:
                            secretKeyRef:
                              description: Where the ticket is. A line break at its end is not part of it.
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
                      required:
                      - name
                      - role
                      type: object
                    maxItems: 4096
                    type: array
                    x-kubernetes-list-map-keys:
                    - name
                    x-kubernetes-list-type: map
                type: object
              clusterRef:
                description: The RouterCluster that serves this tenant. Immutable.
                properties:
                  name:
                    description: The name of the resource.
                    maxLength: 253
                    minLength: 1
                    type: string
                  namespace:
                    description: Its namespace, if that is another. The resource must then list this one's.
                    maxLength: 63
                    minLength: 1
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                    type: string
                required:
                - name
                type: object
                x-kubernetes-validations:
                - message: "is immutable: a tenant's sessions cannot move to another cluster"
                  rule: self == oldSelf
              realmNamespaces:
                description: >-
                  The other namespaces whose ApplicationRealms may belong to this tenant; `*` for
                  all.
                items:
                  maxLength: 63
                  pattern: ^(\*|[a-z0-9]([-a-z0-9]*[a-z0-9])?)$
                  type: string
                maxItems: 1024
                type: array
            required:
            - clusterRef
            type: object
          status:
            default:
              observedGeneration: -1
            description: What the operator last observed.
            properties:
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
            type: object
        required:
        - spec
        title: Tenant
        type: object
    served: true
    storage: true
    subresources:
      status: {}
