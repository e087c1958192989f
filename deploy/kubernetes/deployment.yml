apiVersion: apps/v1
kind: Deployment
metadata:
  name: monitor
  labels:
    app.kubernetes.io/name: monitor
spec:
  replicas: 2
  minReadySeconds: 10  # lets one handover settle before the next begins
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: monitor
  template:
    metadata:
      labels:
        app.kubernetes.io/name: monitor
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # they would add MONITOR_* variables
      terminationGracePeriodSeconds: 20  # above the config's `drain`
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: monitor
      containers:
        - name: monitor
          image: adaptive-monitor:0.1.0  # built from deploy/Dockerfile; put your registry first
          args: [run, --log-format, json]
          envFrom:
            - secretRef:  # for the config's ${VARIABLES}
                name: monitor
          env:
            # Named one by one, so that a pod does not start without them. On the image's own
            # SQLite file, every replica would probe every target and announce every item.
            - name: MONITOR_DATABASE
              valueFrom:
                secretKeyRef: {name: monitor, key: MONITOR_DATABASE}
            - name: MONITOR_TOKEN
              valueFrom:
                secretKeyRef: {name: monitor, key: MONITOR_TOKEN}
          ports:
            - name: http
              containerPort: 9742
          startupProbe:  # a migration may take long
            httpGet: {path: /-/healthy, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          livenessProbe:  # the tick loop alone: a restart would not mend the database
            httpGet: {path: /-/healthy, port: http}
            periodSeconds: 15
            timeoutSeconds: 5
            failureThreshold: 4
          readinessProbe:
            httpGet: {path: /-/ready, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            # The folder, with no subPath: a single mounted file never gets the ConfigMap's edits.
            - {name: config, mountPath: /etc/monitor, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap:
            name: monitor
        - name: tmp
          emptyDir: {}
