# A sidecar before an rclone store. Put nginx or Caddy in front of 127.0.0.1:8080 for HTTPS.
#
#   cd config
#   export PUBLIC_URL=https://files.example.org STORE_PASSWORD=$(openssl rand -hex 24)
#   htpasswd -cbB htpasswd ocm "$STORE_PASSWORD"
#   htpasswd -B htpasswd alice
#   mkdir -p files/alice
#   docker compose up -d --build
#   docker compose exec sidecar ocm-sidecar doctor

services:
  sidecar:
    build: ..
    restart: unless-stopped
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    stop_grace_period: 40s
    ports: ["127.0.0.1:8080:8080"]
    environment:
      PUBLIC_URL: ${PUBLIC_URL:?set it to the https URL that peers will use}
      STORE_PASSWORD: ${STORE_PASSWORD:?set it to the password of ocm in htpasswd}
    volumes:
      - ./compose.ocm-sidecar.yaml:/etc/ocm-sidecar/ocm-sidecar.yaml:ro
      - data:/var/lib/ocm-sidecar
    depends_on: [store]

  store:
    image: rclone/rclone:1
    restart: unless-stopped
    command: serve webdav /files --addr :8081 --baseurl /dav --htpasswd /etc/htpasswd --dir-cache-time 5s
    volumes:
      - ./files:/files
      - ./htpasswd:/etc/htpasswd:ro

volumes:
  data:

networks:
  default:
    ipam:
      config: [{ subnet: 172.28.0.0/24, gateway: 172.28.0.1 }]
