{{- if and .Values.networkPolicy.enabled .Values.networkPolicy.egress }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "volsmith.metadata" (list . "egress") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "volsmith.release" . | nindent 6 }}
  policyTypes: [Egress]
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    - to:
        - podSelector:
            matchLabels:
              {{- include "volsmith.release" . | nindent 14 }}
        {{- if .Values.ray.enabled }}
        - podSelector:
            matchLabels: {ray.io/cluster: {{ include "volsmith.name" . }}-ray}
        {{- end }}
    {{- toYaml .Values.networkPolicy.egress | nindent 4 }}
{{- end }}
