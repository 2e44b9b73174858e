# The sidecar's configuration in compose.yaml.
publicUrl: ${PUBLIC_URL}
listen: 0.0.0.0:8080
dataDir: /var/lib/ocm-sidecar
trustedProxies: [172.28.0.1] # a front proxy on the host arrives from the network's gateway
store:
  url: http://store:8081/dav/
  username: ocm
  password: ${STORE_PASSWORD}
  # rclone lets every login into every folder, so users reach their files through the pages only.
  passThrough: false
