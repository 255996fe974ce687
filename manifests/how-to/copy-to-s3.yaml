# Copies a bucket to another S3 store each night: see docs/how-to/copy-to-another-store.md.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: copy-photos
spec:
  schedule: '0 1 * * *'
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            seccompProfile: { type: RuntimeDefault }
          containers:
            - name: rclone
              image: rclone/rclone:1.68
              # Neither key needs the right to create buckets.
              command: [rclone, copy, $(FROM), $(TO), --s3-no-check-bucket, --config=/dev/null, --verbose]
              envFrom:
                - { prefix: STORE_, secretRef: { name: photos } }
                - { prefix: OTHER_, secretRef: { name: photos-copy } }
              env:
                - { name: FROM, value: 'store:$(STORE_BUCKET_NAME)' }
                - { name: TO, value: 'other:$(OTHER_BUCKET_NAME)' }
                - { name: AWS_EC2_METADATA_DISABLED, value: 'true' }
                - { name: RCLONE_CONFIG_STORE_TYPE, value: s3 }
                - { name: RCLONE_CONFIG_STORE_PROVIDER, value: Other }
                - { name: RCLONE_CONFIG_STORE_ENDPOINT, value: $(STORE_AWS_ENDPOINT_URL) }
                - { name: RCLONE_CONFIG_STORE_REGION, value: $(STORE_AWS_REGION) }
                - { name: RCLONE_CONFIG_STORE_ACCESS_KEY_ID, value: $(STORE_AWS_ACCESS_KEY_ID) }
                - { name: RCLONE_CONFIG_STORE_SECRET_ACCESS_KEY, value: $(STORE_AWS_SECRET_ACCESS_KEY) }
                - { name: RCLONE_CONFIG_OTHER_TYPE, value: s3 }
                - { name: RCLONE_CONFIG_OTHER_PROVIDER, value: Other }
                - { name: RCLONE_CONFIG_OTHER_ENDPOINT, value: $(OTHER_AWS_ENDPOINT_URL) }
                - { name: RCLONE_CONFIG_OTHER_REGION, value: $(OTHER_AWS_REGION) }
                - { name: RCLONE_CONFIG_OTHER_ACCESS_KEY_ID, value: $(OTHER_AWS_ACCESS_KEY_ID) }
                - { name: RCLONE_CONFIG_OTHER_SECRET_ACCESS_KEY, value: $(OTHER_AWS_SECRET_ACCESS_KEY) }
              resources:
                requests: { cpu: 50m, memory: 128Mi }
                limits: { memory: 1Gi }
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
