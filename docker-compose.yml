# A whole Shoal cluster: three shards with a replica each, two proxies, the dashboard and three etcd members.
#
#   docker compose up -d
#   docker compose exec dashboard shoal secrets show
#
# Redis clients connect to 127.0.0.1:6379 or 6380, and the dashboard is on http://127.0.0.1:8080.
# docs/deploying.md lists the variables, which belong in .env, and shows how to scale out and to upgrade.

x-image: &image
  image: ${SHOAL_IMAGE:-shoal:local}
  pull_policy: never # The service "secrets" builds it.
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-probe: &probe
  test: [CMD, shoal, probe, "http://127.0.0.1:8080/readyz"]
  interval: 10s
  timeout: 10s
  start_period: 1m

# The parts wait for each other, so they need no order beyond the secrets.
x-part: &part
  <<: *image
  restart: unless-stopped
  stop_grace_period: 1m
  depends_on:
    secrets: { condition: service_completed_successfully }
  healthcheck: *probe
  # The name of a stopped container must not be looked up outside, where a stranger could answer to it.
  dns: [127.0.0.1]
  dns_search: [.]
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "3" }

x-etcd: &etcd
  <<: *part
  environment:
    SHOAL_DIR: /data
    SHOAL_LISTEN: 0.0.0.0:2379
    SHOAL_PEER_LISTEN: 0.0.0.0:2380
    SHOAL_MEMBERS: etcd1=etcd1:2380,etcd2=etcd2:2380,etcd3=etcd3:2380
    SHOAL_PASSWORD_FILE: /secrets/etcd-password
    SHOAL_PRIVATE_NETWORK: "true"
  healthcheck:
    <<: *probe
    test: [CMD, shoal, probe, "http://127.0.0.1:2379/health"]
  networks: [cluster]

x-node: &node
  <<: *part
  # Any directive can be added here: maxmemory-policy is SHOAL_MAXMEMORY_POLICY.
  environment:
    SHOAL_DIR: /data
    SHOAL_BIND: 0.0.0.0
    SHOAL_HTTP_LISTEN: 0.0.0.0:8080
    SHOAL_CLUSTER_ENABLED: "yes"
    SHOAL_CLUSTER_NODE_TIMEOUT: ${SHOAL_NODE_TIMEOUT:-3000}
    SHOAL_CLUSTER_REQUIRE_FULL_COVERAGE: "no"
    SHOAL_APPENDONLY: "yes"
    SHOAL_LOSSLESS: ${SHOAL_LOSSLESS:-no}
    SHOAL_REQUIREPASS_FILE: /secrets/node-password
    SHOAL_MASTERAUTH_FILE: /secrets/node-password
    SHOAL_CLUSTER_SECRET_FILE: /secrets/cluster-secret
  cpus: ${SHOAL_NODE_CPUS:-0}
  mem_limit: ${SHOAL_NODE_MEMORY:-0}
  networks:
    cluster:
      aliases: [nodes] # One name for them all, by which the dashboard finds new ones.

x-proxy: &proxy
  <<: *part
  command: proxy --listen 0.0.0.0:6379 --http 0.0.0.0:8080
  environment:
    SHOAL_ETCD: etcd1:2379,etcd2:2379,etcd3:2379
    SHOAL_ETCD_PASSWORD_FILE: /secrets/etcd-password
    SHOAL_NODE_PASSWORD_FILE: /secrets/node-password
    SHOAL_PASSWORD_FILE: /secrets/client-password
  volumes: [&secrets "secrets:/secrets:ro"]
  networks: [default, cluster]

services:
  # Generates the secrets that are missing, and exits.
  secrets:
    <<: *image
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args:
        BUILDER: ${SHOAL_BUILDER:-golang:1.26}
        VERSION: ${SHOAL_BUILD_VERSION:-}
    entrypoint: [shoal, secrets]
    command: create
    volumes: ["secrets:/secrets"]
    network_mode: none

  dashboard:
    <<: *part
    command: >-
      dashboard --dir /data --http 0.0.0.0:8080 --seed nodes:6379
      --create node1:6379,node2:6379,node3:6379,node4:6379,node5:6379,node6:6379 --create-replicas 1
    environment:
      SHOAL_ETCD: etcd1:2379,etcd2:2379,etcd3:2379
      SHOAL_ETCD_PASSWORD_FILE: /secrets/etcd-password
      SHOAL_NODE_PASSWORD_FILE: /secrets/node-password
      SHOAL_ADMIN_PASSWORD_FILE: /secrets/admin-password
      SHOAL_ADMIN_TOKEN_FILE: /secrets/admin-token
      SHOAL_TOKEN_FILE: /secrets/admin-token # For shoal ctl in this container.
    volumes: ["dashboard:/data", *secrets]
    networks: [default, cluster]
    ports: ["${SHOAL_PUBLISH_ON:-127.0.0.1}:${SHOAL_DASHBOARD_PORT:-8080}:8080"]

  proxy1:
    <<: *proxy
    ports: ["${SHOAL_PUBLISH_ON:-127.0.0.1}:${SHOAL_PROXY1_PORT:-6379}:6379"]
  proxy2:
    <<: *proxy
    ports: ["${SHOAL_PUBLISH_ON:-127.0.0.1}:${SHOAL_PROXY2_PORT:-6380}:6379"]

  etcd1: { <<: *etcd, command: etcd --name etcd1, volumes: ["etcd1:/data", *secrets] }
  etcd2: { <<: *etcd, command: etcd --name etcd2, volumes: ["etcd2:/data", *secrets] }
  etcd3: { <<: *etcd, command: etcd --name etcd3, volumes: ["etcd3:/data", *secrets] }

  # A node announces its service's name, by which the others find it when every address has changed.
  node1: { <<: *node, command: node --cluster-announce-hostname node1, volumes: ["node1:/data", *secrets] }
  node2: { <<: *node, command: node --cluster-announce-hostname node2, volumes: ["node2:/data", *secrets] }
  node3: { <<: *node, command: node --cluster-announce-hostname node3, volumes: ["node3:/data", *secrets] }
  node4: { <<: *node, command: node --cluster-announce-hostname node4, volumes: ["node4:/data", *secrets] }
  node5: { <<: *node, command: node --cluster-announce-hostname node5, volumes: ["node5:/data", *secrets] }
  node6: { <<: *node, command: node --cluster-announce-hostname node6, volumes: ["node6:/data", *secrets] }

  # Spare nodes, two for each further shard: echo COMPOSE_PROFILES=shard4 >> .env && docker compose up -d
  node7: { <<: *node, command: node --cluster-announce-hostname node7, volumes: ["node7:/data", *secrets], profiles: [shard4] }
  node8: { <<: *node, command: node --cluster-announce-hostname node8, volumes: ["node8:/data", *secrets], profiles: [shard4] }
  node9: { <<: *node, command: node --cluster-announce-hostname node9, volumes: ["node9:/data", *secrets], profiles: [shard5] }
  node10: { <<: *node, command: node --cluster-announce-hostname node10, volumes: ["node10:/data", *secrets], profiles: [shard5] }
  node11: { <<: *node, command: node --cluster-announce-hostname node11, volumes: ["node11:/data", *secrets], profiles: [shard6] }
  node12: { <<: *node, command: node --cluster-announce-hostname node12, volumes: ["node12:/data", *secrets], profiles: [shard6] }

networks:
  # Applications join this one. It has the proxies and the dashboard.
  default:
  # Nodes and etcd are only on this one, which has no way in or out.
  cluster:
    internal: true

volumes:
  secrets:
  dashboard:
  etcd1:
  etcd2:
  etcd3:
  node1:
  node2:
  node3:
  node4:
  node5:
  node6:
  node7:
  node8:
  node9:
  node10:
  node11:
  node12:
