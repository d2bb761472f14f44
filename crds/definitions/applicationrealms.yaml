# Generated: REGENERATE=1 cargo test -p crosstie-crds
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: applicationrealms.crosstie.dev
spec:
  group: crosstie.dev
  names:
    categories:
    - crosstie
    kind: ApplicationRealm
    plural: applicationrealms
    shortNames:
    - realm
    singular: applicationrealm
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
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A WAMP realm of a Tenant, and what each role may do in it.
        properties:
          spec:
            description: The desired state of a realm.
            properties:
              callTimeoutUnit:
                default: Milliseconds
                description: "The unit of a call's `timeout` option: `Milliseconds` as the specification says, or `Seconds` as Crossbar reads it."
                enum:
                - Milliseconds
                - Seconds
                type: string
              eventHistory:
                description: Topics whose events are kept for `wamp.subscription.get_events`.
                items:
                  description: A subscription whose events are kept.
                  properties:
                    match:
                      default: exact
                      description: How `uri` matches.
                      enum:
                      - exact
                      - prefix
                      - wildcard
                      type: string
                    maxBytes:
                      default: 16777216
                      description: How many bytes they may take.
                      format: int32
                      maximum: 2147483647
                      minimum: 1
                      type: integer
                    maxEvents:
                      default: 1000
                      description: How many of the latest events are kept.
                      format: int32
                      maximum: 2147483647
                      minimum: 1
                      type: integer
                    uri:
                      description: The topic or pattern.
                      maxLength: 255
                      pattern: ^[^\s#*]*$
                      type: string
                  required:
                  - uri
                  type: object
                  x-kubernetes-validations:
                  - message: uri is empty or has an empty component; set match to prefix or wildcard
                    rule: >-
                      self.match == 'wildcard' || !self.uri.contains('..') &&
                      !self.uri.startsWith('.') && (self.match == 'prefix' || self.uri != '' && !self.uri.endsWith('.'))
                maxItems: 1024
                type: array
                x-kubernetes-list-map-keys:
                - uri
                - match
                x-kubernetes-list-type: map
              httpBridges:
                description: >-
                  URL paths that turn POST requests into publications or calls, on the transports
                  that set `httpBridge`.
                items:
                  description: A URL path that turns POST requests into publications or calls.
                  properties:
                    path:
                      description: >-
                        The URL path. Outside the cluster's namespace it must begin with `/NAMESPACE/`.
                        Of two realms that claim one, the older gets it.
                      maxLength: 1024
                      pattern: ^/[^\s?#]*$
                      type: string
                    role:
                      description: >-
                        The role of this realm that requests act under. Without it, each request
                        authenticates as one of the tenant's clients.
                      maxLength: 253
                      minLength: 1
                      type: string
                    signing:
                      description: Requires signed requests. Without it, anybody who reaches the path has the role.
                      properties:
                        key:
                          description: The name that requests give in their `key` parameter.
                          maxLength: 253
                          minLength: 1
                          type: string
                        maxClockSkewSeconds:
                          default: 300
                          description: How far a request's timestamp may be from the worker's clock.
                          format: int32
                          maximum: 86400
                          minimum: 1
                          type: integer
                        secretKeyRef:
                          description: The HMAC secret.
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
                      - key
                      - secretKeyRef
                      type: object
                    type:
                      description: What a request does.
                      enum:
                      - Publish
                      - Call
                      type: string
                  required:
                  - path
                  - type
                  type: object
                maxItems: 64
                type: array
                x-kubernetes-list-map-keys:
                - path
                x-kubernetes-list-type: map
              limits:
                default:
                  maxCallSeconds: 86400
                  maxPendingCalls: 1000000
                  maxRegistrations: 1000000
                  maxRetainedBytes: 67108864
                  maxSessions: 100000
                  maxSubscriptions: 1000000
                description: The sizes of the realm's pools on each worker.
                properties:
                  maxCallSeconds:
                    default: 86400
                    description: How long a call with no `timeout` of its own may go without a result.
                    format: int32
                    maximum: 2147483647
                    minimum: 1
                    type: integer
                  maxPendingCalls:
                    default: 1000000
                    description: Calls that wait for their result.
                    format: int32
                    maximum: 2147483647
                    minimum: 0
                    type: integer
                  maxRegistrations:
                    default: 1000000
                    description: Registrations, counted once for each callee.
                    format: int32
                    maximum: 2147483647
                    minimum: 0
                    type: integer
                  maxRetainedBytes:
                    default: 67108864
                    description: Bytes of retained events.
                    format: int32
                    maximum: 2147483647
                    minimum: 0
                    type: integer
                  maxSessions:
                    default: 100000
                    description: Sessions.
                    format: int32
                    maximum: 2147483647
                    minimum: 1
                    type: integer
                  maxSubscriptions:
                    default: 1000000
                    description: Subscriptions, counted once for each subscriber.
                    format: int32
                    maximum: 2147483647
                    minimum: 0
                    type: integer
                type: object
              name:
                description: >-
                  The WAMP name, if it is not `metadata.name`. Of two realms with one name on a
                  cluster, the older is served. Immutable.
                maxLength: 255
                minLength: 1
                pattern: ^[^\s#*.]+(\.[^\s#*.]+)*$
                type: string
              placement:
                description: Which workers route the realm. The cluster's own when absent.
                properties:
                  workerGroup:
                    description: >-
                      One of the RouterCluster's `workerGroups`. Changing it ends the realm's
                      sessions.
                    maxLength: 50
                    minLength: 1
                    type: string
                required:
                - workerGroup
                type: object
              roles:
                description: What sessions may do. Whatever no permission allows is denied.
                items:
                  description: A named set of permissions.
                  properties:
                    authorizer:
                      description: >-
                        A procedure that decides instead of `permissions`, as Crossbar's dynamic
                        authorizers do.
                      properties:
                        cacheSeconds:
                          default: 3600
                          description: "How long a session keeps an answer that says `cache: true`."
                          format: int32
                          maximum: 86400
                          minimum: 0
                          type: integer
                        procedure:
                          description: Its URI.
                          maxLength: 1024
                          minLength: 1
                          type: string
                        timeoutSeconds:
                          default: 5
                          description: How long it has to answer, before the request is refused.
                          format: int32
                          maximum: 60
                          minimum: 1
                          type: integer
                      required:
                      - procedure
                      type: object
                    name:
                      description: The `authrole`.
                      maxLength: 253
                      minLength: 1
                      type: string
                    permissions:
                      description: "One permission decides each URI: the exact one, else the most specific wildcard, else the longest prefix."
                      items:
                        description: What a role may do with the URIs that match a pattern.
                        properties:
                          allow:
                            description: The actions allowed. The others are denied, so an empty list denies all.
                            items:
                              description: Something that a session does with a URI.
                              enum:
                              - call
                              - register
                              - publish
                              - subscribe
                              type: string
                            maxItems: 8
                            type: array
                          disclose:
                            default: OnRequest
                            description: When receivers are shown the identity of a caller or publisher with this role.
                            enum:
                            - OnRequest
                            - Always
                            - Never
                            type: string
                          match:
                            default: exact
                            description: >-
                              How `uri` matches. In a `wildcard` pattern, an empty component matches any
                              component.
                            enum:
                            - exact
                            - prefix
                            - wildcard
                            type: string
                          uri:
                            description: A URI or pattern. The empty prefix matches everything; `*` is not used.
                            maxLength: 255
                            pattern: ^[^\s#*]*$
                            type: string
                        required:
                        - allow
                        - uri
                        type: object
                        x-kubernetes-validations:
                        - message: uri is empty or has an empty component; set match to prefix or wildcard
                          rule: >-
                            self.match == 'wildcard' || !self.uri.contains('..') &&
                            !self.uri.startsWith('.') && (self.match == 'prefix' || self.uri != '' && !self.uri.endsWith('.'))
                      maxItems: 512
                      type: array
                      x-kubernetes-list-map-keys:
                      - uri
                      - match
                      x-kubernetes-list-type: map
                  required:
                  - name
                  type: object
                maxItems: 128
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              slowSubscriber:
                default: Disconnect
                description: "What happens to a subscriber whose queue is full: `Disconnect` ends its session, and `DropOldest` discards its oldest waiting events."
                enum:
                - Disconnect
                - DropOldest
                type: string
              strictRequestIDs:
                default: false
                description: Makes a skipped request ID a protocol violation.
                type: boolean
              tenantRef:
                description: The Tenant that owns this realm. Immutable.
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
                - message: "is immutable: a realm's sessions belong to its tenant"
                  rule: self == oldSelf
            required:
            - tenantRef
            type: object
            x-kubernetes-validations:
            - message: "name is immutable: an older realm could otherwise take a newer one's name"
              rule: >-
                has(self.name) == has(oldSelf.name) && (!has(self.name) || self.name ==
                oldSelf.name)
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
        title: ApplicationRealm
        type: object
    served: true
    storage: true
    subresources:
      status: {}
