# deltawarden's configuration. Every key is optional, and the values in force here are the defaults.
# Check an edit with `deltawarden check-config FILE`, then `systemctl reload deltawarden`.

# HOST:PORT or unix:PATH. Anything but a loopback address needs `tokens`.
listen: 127.0.0.1:7474

# Judge every request and watch every table, but write nothing.
dry_run: false

# Write a checkpoint whenever a table's delta.checkpointInterval has passed.
checkpoint: true

# Look for lost and damaged files in each table, at the start and from time to time.
spot_check: true

policy:
  # What an append with `evolve` may widen by itself: never, same_family or always.
  evolve: same_family
  # Rule sets that a widening must satisfy besides Delta's, such as [iceberg].
  rules: []
  # Who must keep reading, such as [delta-rs, polars, duckdb]. docs/readers.md has the names.
  readers: []
  # When to remove a column's type history: manual; auto, once no narrow file is live;
  # or rewrite, which first rewrites those files.
  prune: manual
  # With auto, mend the statistics and partition values that another writer's widening leaves.
  repair: manual
  # With auto, merge small files, about once a minute.
  compact: manual
  # With auto, delete the files that no version within the table's retention needs.
  vacuum: manual
  # With auto, delete the log files that are past the table's retention.
  expire_log: manual

tables:
#  - name: orders
#    uri: /srv/lake/orders
#  - name: clicks
#    uri: s3://lake/clicks
#    policy:
#      rules: [iceberg]
#    storage:
#      AWS_REGION: eu-west-1
#      AWS_ACCESS_KEY_ID: {file: lake-key-id}
#      AWS_SECRET_ACCESS_KEY: {file: lake-secret}

# Folders or prefixes whose tables are found, and picked up as they appear.
roots:
#  - uri: /srv/lake/staging
#    prefix: staging.
#    policy:
#      evolve: always

# With no tokens, every local caller is an administrator. A relative file name is looked for in
# $CREDENTIALS_DIRECTORY (systemd's LoadCredential=), and then beside this file.
tokens:
#  - name: loader
#    role: append
#    tables: [orders, "staging.*"]
#    token_file: loader-token

tls:
#  certificate: certificate.pem
#  key: key.pem

# More names that a request's Host header may carry, such as a reverse proxy's.
allowed_hosts: []

log:
  format: text # or json

limits:
  max_body_bytes: 256 MiB
  max_connections: 1024
  idle_timeout_seconds: 60

watch:
  # Local tables are watched with inotify; this poll catches what that misses.
  poll_seconds: 30
  # Tables in object stores are polled, more and more slowly while they are idle.
  remote_poll_seconds: 1
  remote_max_poll_seconds: 30
  # How often `roots` are searched for new tables.
  discovery_seconds: 60
