// Package node_test checks a standalone node from outside. Where Redis defines
// the behaviour, the same test runs against redis-server too.
package node_test
