# yaml-language-server: $schema=./ocm-sidecar.schema.json
#
# Only `publicUrl` and `store` are required. docs/configuration.md lists every key.
# Relative paths start at this file, and ${NAME} reads the environment.
# Try a file with `ocm-sidecar check -c FILE`.

# Where peers and users reach the sidecar. Its host is what follows the @ in your users' addresses.
publicUrl: https://files.example.org
listen: 127.0.0.1:8080
# Processes that serve requests: a number, or auto for one on each core.
workers: 1
# The SQLite file and the master key, both made at the first start. Back it up.
dataDir: ./data
# Front proxies whose X-Forwarded-For is believed.
trustedProxies: [127.0.0.1]

# The WebDAV server. To have the sidecar serve a folder itself, replace the first three keys with
# `directory: ./files`, and give each user a `password`.
store:
  url: http://127.0.0.1:8081/dav/
  # An account that can reach every home.
  username: ocm
  # Each secret also has a file form: `passwordFile: /run/secrets/store`.
  password: ${STORE_PASSWORD}
  # Below `url`. A user may share all of this tree, whatever rules the store has inside it.
  home: /{user}
  readOnly: false
  # The folder behind `url`, if it is on this machine. Changes in it then reach peers at once.
  # watchDirectory: /srv/www/dav
  # How soon a change made directly on the store reaches peers.
  rescanSeconds: 60

# Optional: anyone whom the store accepts may sign in. Listing adds a name, an address and groups.
users:
  alice: { name: Alice Example, email: alice@example.org, groups: [lab] }
  bob:
    name: Bob Müller
    readOnly: true
# They see the operator's pages, and may use the whole API.
admins: [alice]

peers:
  # Host patterns; an empty `allow` means all. Quote one that starts with *.
  allow: []
  deny: ["*.spam.example"]
  # Peers on private or loopback addresses are refused unless their range is here.
  privateNetworks: []
  # Peers that can sign always must. This also refuses those that cannot, such as ownCloud 10.
  requireSignatures: false
  # Take shares from contacts only.
  requireInvite: false

tokens:
  lifetimeSeconds: 300
journal:
  pollSeconds: 900
log:
  level: info

# Serve HTTPS without a front proxy, with `listen: 0.0.0.0:443`.
# For a certificate from Let's Encrypt, put `acme: { email: ADDRESS, agreeToTerms: true }` in place of the two files.
# tls:
#   certFile: /etc/ssl/files.example.org/fullchain.pem
#   keyFile: /etc/ssl/files.example.org/privkey.pem

# Prometheus metrics, on an address of their own.
# metrics:
#   listen: 127.0.0.1:9464

# Offer shares over SFTP too.
# sftp:
#   listen: 0.0.0.0:2222

# Mail about new shares and invites.
# mail:
#   url: smtp://mail.example.org:587
#   from: files@example.org

# Replicas share a PostgreSQL database and the master key.
# database: postgres://ocm@db.example.org/ocm
# masterKey: ${OCM_MASTER_KEY}
