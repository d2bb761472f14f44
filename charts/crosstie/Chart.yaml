apiVersion: v2
name: crosstie
description: The operator of Crosstie, a multi-tenant WAMP router
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.33.0-0"
