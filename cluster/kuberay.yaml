# One sweep on Kubernetes, on workers that come and go with the work. NOT RUN: it has never met a real cluster.
# It needs KubeRay 1.6 or newer, and the image of cluster/Dockerfile in a registry. Fill in the values marked EDIT:
#
#   kubectl apply -f cluster/kuberay.yaml
#   kubectl logs --follow job/aircomp
#
# The results stay in the volume: docs/clusters.md says how to fetch them. To resume, delete the RayJob and
# apply the file again.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: aircomp
spec:
  entrypoint: python /opt/aircomp/jobs/sweep_devices.py --realizations=50000 --out=/results/devices
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"  # EDIT: that of the image
    enableInTreeAutoscaling: true
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # its CPUs are for the driver
      template:
        spec:
          securityContext: {fsGroup: 1000}  # the image's user is not root, and must be able to write to the volume
          containers:
            - name: head
              image: &image IMAGE_NAME  # EDIT
              # Without keep-alives Ray never gives up on a frozen machine.
              env: &environment
                - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
                - {name: RAY_USAGE_STATS_REPORT_URL, value: "off"}
                - {name: RAY_grpc_client_keepalive_time_ms, value: "20000"}
                - {name: RAY_grpc_client_keepalive_timeout_ms, value: "20000"}
              resources:
                limits: {cpu: "2", memory: 8Gi}
              volumeMounts:
                - {name: results, mountPath: /results}
          volumes:
            - name: results
              persistentVolumeClaim:
                claimName: CLAIM_NAME  # EDIT: a volume that exists already
    workerGroupSpecs:
      - groupName: workers
        replicas: 0
        minReplicas: 0
        maxReplicas: 16
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: *image
                env: *environment
                resources:
                  limits: {cpu: "8", memory: 8Gi}
