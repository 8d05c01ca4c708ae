{{- if .Values.monitoring.enabled }}
{{- $monitoring := .Values.monitoring }}
{{- $name := include "volsmith.name" . }}
{{- $metadata := include "volsmith.metadata" (list . "monitoring") | fromYaml }}
{{- $_ := mergeOverwrite $metadata.labels $monitoring.labels }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- toYaml $metadata | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "volsmith.release" . | nindent 6 }}
  endpoints:
    - port: metrics
      interval: {{ $monitoring.interval }}
{{- if $monitoring.alerts.enabled }}
{{- $alerts := $monitoring.alerts }}
{{- $ours := printf `namespace="%s", service=~"%s-(forwards|calibration|surface|pricing)"` .Release.Namespace $name }}
{{- $surfaces := printf `namespace="%s", service="%s-surface", underlying!="HELM-TEST"` .Release.Namespace $name }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- toYaml $metadata | nindent 2 }}
spec:
  groups:
    - name: {{ $name }}
      rules:
        {{- range list "forwards" "calibration" "surface" "pricing" }}
        - alert: VolsmithServiceDown
          expr: absent(up{namespace="{{ $.Release.Namespace }}", service="{{ $name }}-{{ . }}"} == 1)
          for: 2m
          labels: {severity: critical, service: {{ $name }}-{{ . }}}
          annotations:
            summary: No replica of the {{ . }} service answers.
        {{- end }}
        - alert: VolsmithDependencyDown
          expr: min by (service, dependency) (volsmith_dependency_up{ {{- $ours -}} }) == 0
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: {{ `"{{ $labels.service }} can't reach {{ $labels.dependency }}."` }}
        - alert: VolsmithCallsFailing
          expr: >-
            sum by (service) (rate(volsmith_rpcs_total{ {{- $ours }},
            code=~"INTERNAL|UNKNOWN|UNAVAILABLE|DEADLINE_EXCEEDED|RESOURCE_EXHAUSTED"}[5m]))
            / sum by (service) (rate(volsmith_rpcs_total{ {{- $ours }}, method!="Check"}[5m]))
            > {{ $alerts.errorShare }}
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: {{ `"{{ $labels.service }} fails or refuses {{ $value | humanizePercentage }} of its calls."` }}
        - alert: VolsmithReadsSlow
          expr: >-
            histogram_quantile(0.99, sum by (service, method, le)
            (rate(volsmith_rpc_seconds_bucket{ {{- $ours }}, method=~"GetSurface|PriceVanilla"}[5m])))
            > {{ $alerts.readSeconds }}
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: {{ `"The p99 of {{ $labels.method }} is {{ $value | humanizeDuration }}."` }}
        {{- /* Counts, so that a feed that stops is one alert and not five thousand. */}}
        - alert: VolsmithSurfacesStale
          expr: >-
            count(min by (underlying) (volsmith_surface_age_seconds{ {{- $surfaces -}} })
            > {{ toJson $alerts.surfaceAgeSeconds }}) and on () ({{ $alerts.marketIsOpen | replace "\n" " " }})
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: {{ `"{{ $value }} surfaces are out of date."` }}
        - alert: VolsmithSurfacesUncertified
          expr: count(max by (underlying) (volsmith_surface_certified{ {{- $surfaces -}} }) == 0)
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: {{ `"{{ $value }} surfaces are not proved free of arbitrage."` }}
        - alert: VolsmithFitsPoor
          expr: >-
            count(max by (underlying) (volsmith_surface_inside_share{ {{- $surfaces -}} })
            < {{ $alerts.insideShare }})
          for: 15m
          labels: {severity: info}
          annotations:
            summary: {{ `"{{ $value }} surfaces price too few quotes inside their spreads."` }}
{{- end }}
{{- end }}
