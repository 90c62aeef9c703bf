# InfluxQL on InfluxDB 2.7, which offers each bucket as a database of the same name.
# docs/reference/grafana.md has the changes for a Grafana outside Compose, and for 1.x.
apiVersion: 1
datasources:
  - name: Tidewatt
    uid: tidewatt
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    isDefault: true
    jsonData:
      dbName: tidewatt
      httpMode: POST
      httpHeaderName1: Authorization
    secureJsonData:
      httpHeaderValue1: Token $__file{/run/secrets/influxdb-token}
