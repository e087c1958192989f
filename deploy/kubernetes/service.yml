# The status page and the API. Prometheus must scrape each pod instead: a scrape through the
# Service would see one replica, and another the next time.
apiVersion: v1
kind: Service
metadata:
  name: monitor
  labels:
    app.kubernetes.io/name: monitor
spec:
  selector:
    app.kubernetes.io/name: monitor
  ports:
    - name: http
      port: 9742
      targetPort: http
