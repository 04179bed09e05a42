package config

import "strings"

// inertDirectives returns the rows for Redis 7.0's directives that mean nothing
// here, because they tune fork, jemalloc or OpenSSL, or choose what Shoal always
// does. Files and tools that use them keep working, and a warning names them.
func inertDirectives() []directive {
	return []directive{
		{"active-defrag-cycle-max", "25", inert, integer(new(int), 1, 99)},
		{"active-defrag-cycle-min", "1", inert, integer(new(int), 1, 99)},
		{"active-defrag-ignore-bytes", "104857600", inert, size(new(int64), 1)},
		{"active-defrag-max-scan-fields", "1000", inert, integer(new(int), 1, maxInt64)},
		{"active-defrag-threshold-lower", "10", inert, integer(new(int), 0, 1000)},
		{"active-defrag-threshold-upper", "100", inert, integer(new(int), 0, 1000)},
		{"activedefrag", "no", inert, boolean(new(bool))},
		{"activerehashing", "yes", inert, boolean(new(bool))},
		{"always-show-logo", "no", inert | fixed, boolean(new(bool))},
		{"aof-disable-auto-gc", "no", inert, boolean(new(bool))},
		{"aof-rewrite-incremental-fsync", "yes", inert, boolean(new(bool))},
		{"aof_rewrite_cpulist", "", inert | fixed, text(new(string))},
		{"bgsave_cpulist", "", inert | fixed, text(new(string))},
		{"bio_cpulist", "", inert | fixed, text(new(string))},
		{"crash-log-enabled", "yes", inert, boolean(new(bool))},
		{"crash-memcheck-enabled", "yes", inert, boolean(new(bool))},
		{"disable-thp", "yes", inert | fixed, boolean(new(bool))},
		{"dynamic-hz", "yes", inert, boolean(new(bool))},
		{"enable-module-command", "no", inert | fixed, permission(new(Permission))},
		{"hz", "10", inert, integer(new(int), 0, maxInt32)},
		{"ignore-warnings", "", inert, text(new(string))},
		{"io-threads", "1", inert | fixed, integer(new(int), 1, 128)},
		{"io-threads-do-reads", "no", inert | fixed, boolean(new(bool))},
		{"jemalloc-bg-thread", "yes", inert, boolean(new(bool))},
		{"lazyfree-lazy-eviction", "no", inert, boolean(new(bool))},
		{"lazyfree-lazy-expire", "no", inert, boolean(new(bool))},
		{"lazyfree-lazy-server-del", "no", inert, boolean(new(bool))},
		{"lazyfree-lazy-user-del", "no", inert, boolean(new(bool))},
		{"lazyfree-lazy-user-flush", "no", inert, boolean(new(bool))},
		{"list-compress-depth", "0", inert, integer(new(int), 0, maxInt32)},
		{"maxmemory-clients", "0", inert, sizeOrPercent()},
		{"maxmemory-eviction-tenacity", "10", inert, integer(new(int), 0, 100)},
		{"oom-score-adj", "no", inert, choice(new(string), "no", "yes", "relative", "absolute")},
		{"oom-score-adj-values", "0 200 800", inert, anyWords()},
		{"proc-title-template", "{title} {listen-addr} {server-mode}", inert, text(new(string))},
		{"propagation-error-behavior", "ignore", inert, choice(new(string), "ignore", "panic", "panic-on-replicas")},
		{"rdb-del-sync-files", "no", inert, boolean(new(bool))},
		{"rdb-save-incremental-fsync", "yes", inert, boolean(new(bool))},
		{"repl-disable-tcp-nodelay", "no", inert, boolean(new(bool))},
		{"repl-diskless-load", "disabled", inert, choice(new(string), "disabled", "on-empty-db", "swapdb")},
		{"replica-ignore-disk-write-errors", "no", inert, boolean(new(bool))},
		{"replica-lazy-flush slave-lazy-flush", "no", inert, boolean(new(bool))},
		{"sanitize-dump-payload", "no", inert, choice(new(string), "no", "yes", "clients")},
		{"server_cpulist", "", inert | fixed, text(new(string))},
		{"set-proc-title", "yes", inert | fixed, boolean(new(bool))},
		{"socket-mark-id", "0", inert | fixed, integer(new(int), 0, maxInt64)},
		{"syslog-enabled", "no", inert | fixed, boolean(new(bool))},
		{"syslog-facility", "local0", inert | fixed, text(new(string))},
		{"syslog-ident", "redis", inert | fixed, text(new(string))},
		{"tcp-backlog", "511", inert | fixed, integer(new(int), 0, maxInt32)},
		{"tls-ciphers", "", inert, text(new(string))},
		{"tls-ciphersuites", "", inert, text(new(string))},
		{"tls-client-key-file-pass", "", inert | secret, text(new(string))},
		{"tls-dh-params-file", "", inert, text(new(string))},
		{"tls-key-file-pass", "", inert | secret, text(new(string))},
		{"tls-prefer-server-ciphers", "no", inert, boolean(new(bool))},
		{"tls-session-cache-size", "20480", inert, integer(new(int), 0, maxInt32)},
		{"tls-session-cache-timeout", "300", inert, integer(new(int), 0, maxInt32)},
	}
}

// otherVersions are harmless directives of earlier and later versions of Redis.
// A file may have them, with any value. CONFIG does not know them.
var otherVersions = strings.Fields(`
	gopher-enabled list-max-ziplist-entries list-max-ziplist-value lua-replicate-commands
	aof-rewrite-cpulist bgsave-cpulist bio-cpulist server-cpulist
	cluster-announce-human-nodename cluster-compatibility-sample-ratio cluster-slot-stats-enabled
	hide-user-data-from-log locale-collate max-new-connections-per-cycle max-new-tls-connections-per-cycle
	replica-full-sync-buffer-limit set-max-listpack-entries set-max-listpack-value`)
