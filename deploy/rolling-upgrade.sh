#!/bin/sh
# Replaces each running container of docker-compose.yml in turn, with the present image and settings, while the
# cluster serves. It stops at the first step that fails, and can be run again.
#
#   docker compose build && deploy/rolling-upgrade.sh
set -eu
cd "$(dirname "$0")/.."

if [ -z "${COMPOSE:-}" ]; then
	COMPOSE=docker-compose
	if docker compose version >/dev/null 2>&1; then COMPOSE="docker compose"; fi
fi
patience=${SHOAL_UPGRADE_PATIENCE:-10m}

shoal() { docker exec "$dashboard" shoal "$@"; }
replace() { $COMPOSE up --detach --no-deps --force-recreate "$1"; }
running() { echo "$services" | grep "^$1" | sort; }

services=$($COMPOSE ps --services --filter status=running)
dashboard=$($COMPOSE ps -q dashboard)
if [ -z "$dashboard" ]; then
	echo "The dashboard is not running: start the cluster with '$COMPOSE up -d'." >&2
	exit 1
fi
shoal ctl check --within 10s

for member in $(running etcd); do
	replace "$member"
	shoal probe --within "$patience" "http://$member:2379/health"
done

replace dashboard
dashboard=$($COMPOSE ps -q dashboard)
shoal ctl check --within "$patience"

for node in $(running node); do
	shoal ctl step-down "$node"
	replace "$node"
	shoal probe --within "$patience" "http://$node:8080/readyz"
	shoal ctl check --within "$patience"
done

for proxy in $(running proxy); do
	replace "$proxy"
	shoal probe --within "$patience" "http://$proxy:8080/readyz"
done
echo "Every container has been replaced."
