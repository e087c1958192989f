apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: monitor
  labels:
    app.kubernetes.io/name: monitor
spec:
  maxUnavailable: 1
  # With the database down no pod is ready, and that must not block the drain of a node.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: monitor
