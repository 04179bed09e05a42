// Package cluster tests cluster mode from outside: real nodes, with redis-server,
// redis-cli and go-redis as members, tools and oracle.
package cluster
