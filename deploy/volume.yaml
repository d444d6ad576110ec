# Run directories live here, on the head, and outlive clusters and jobs.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: sasim-runs
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 20Gi
