# Schemas for the `spec` of each custom resource in the chart. They list only fields that were
# looked up, so a field that is new to the chart fails until it has been.

# KubeRay: ray-operator/apis/ray/v1/raycluster_types.go. Templates are checked as pods.
ray.io/v1/RayCluster:
  additionalProperties: false
  required: [headGroupSpec]
  properties:
    rayVersion: {type: string}
    enableInTreeAutoscaling: {type: boolean}
    autoscalerOptions:
      additionalProperties: false
      properties:
        upscalingMode: {enum: [Default, Aggressive, Conservative]}
        idleTimeoutSeconds: {type: integer}
        securityContext: {type: object}
        env: {type: array}
        volumeMounts: {type: array}
    headGroupSpec:
      additionalProperties: false
      required: [template]
      properties:
        rayStartParams: &strings {type: object, additionalProperties: {type: string}}
        template: {type: object}
    workerGroupSpecs:
      type: array
      items:
        additionalProperties: false
        required: [groupName, minReplicas, maxReplicas, template]
        properties:
          groupName: {type: string}
          minReplicas: {type: integer}
          maxReplicas: {type: integer}
          rayStartParams: *strings
          template: {type: object}

# The Prometheus operator.
monitoring.coreos.com/v1/ServiceMonitor:
  additionalProperties: false
  required: [selector, endpoints]
  properties:
    selector: {additionalProperties: false, properties: {matchLabels: *strings}}
    endpoints:
      type: array
      items:
        additionalProperties: false
        properties: {port: {type: string}, interval: {type: string}}

monitoring.coreos.com/v1/PrometheusRule:
  additionalProperties: false
  properties:
    groups:
      type: array
      items:
        additionalProperties: false
        required: [name]
        properties:
          name: {type: string}
          rules:
            type: array
            items:
              additionalProperties: false
              required: [expr]
              properties:
                alert: {type: string}
                expr: {type: string}
                for: {type: string}
                labels: *strings
                annotations: *strings
