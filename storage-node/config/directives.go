package config

import (
	"math"
	"time"
)

// directive is one row of the table.
type directive struct {
	// names is the name, then any older spelling after a space.
	names string
	// initial is the default, as CONFIG SET would take it.
	initial string
	traits  traits
	value
}

type traits uint8

const (
	// live directives take effect at once when CONFIG SET changes them.
	live traits = 0
	// fixed directives are read at the start only.
	fixed traits = 1 << iota
	// protected directives could make the node read or write anywhere: see enable-protected-configs.
	protected
	// secret values stay out of logs and error messages.
	secret
	// inert directives can be set and read, and do nothing.
	inert
	// hidden directives never come back from CONFIG GET.
	hidden
)

// directives returns the table, with every row bound to its field of s.
func (s *Settings) directives() []directive {
	return append([]directive{
		{"bind", "127.0.0.1 -::1", fixed, bindAddresses(&s.Bind)},
		{"port", "6379", fixed, integer(&s.Port, 0, maxPort)},
		{"unixsocket", "", fixed, text(&s.UnixSocket)},
		{"unixsocketperm", "0", fixed, fileMode(&s.UnixSocketPerm)},
		{"bind-source-addr", "", live, text(&s.BindSourceAddr, validHost)},
		{"protected-mode", "yes", live, boolean(&s.ProtectedMode)},
		{"timeout", "0", live, duration(&s.Timeout, time.Second, 0, maxInt32)},
		{"tcp-keepalive", "300", live, duration(&s.TCPKeepAlive, time.Second, 0, maxInt32)},
		{"http-listen", "", fixed, text(&s.HTTPListen, validListenAddress)},
		{"threads", "0", fixed, integer(&s.Threads, 0, 256)},
		{"zone", "", live, text(&s.Zone, validZone)},

		{"daemonize", "no", fixed, boolean(&s.Daemonize)},
		{"supervised", "no", fixed, choice(&s.Supervised, "systemd", "auto", "no")},
		{"pidfile", "", fixed, text(&s.PIDFile)},
		{"logfile", "", fixed, text(&s.LogFile)},
		{"loglevel", "notice", live, choice(&s.LogLevel, "debug", "verbose", "notice", "warning", "nothing")},
		{"databases", "16", fixed, integer(&s.Databases, 1, 1024)},
		{"shutdown-timeout", "10", live, duration(&s.ShutdownTimeout, time.Second, 0, maxInt32)},
		{"shutdown-on-sigint", "default", live, shutdownFlags(&s.ShutdownOnSIGINT)},
		{"shutdown-on-sigterm", "default", live, shutdownFlags(&s.ShutdownOnSIGTERM)},

		{"tls-port", "0", fixed, integer(&s.TLSPort, 0, maxPort)},
		{"tls-replication", "no", live, boolean(&s.TLSReplication)},
		{"tls-cluster", "no", fixed, boolean(&s.TLSCluster)},
		{"tls-cert-file", "", live, text(&s.TLS.CertFile)},
		{"tls-key-file", "", live, text(&s.TLS.KeyFile)},
		{"tls-client-cert-file", "", live, text(&s.TLS.ClientCertFile)},
		{"tls-client-key-file", "", live, text(&s.TLS.ClientKeyFile)},
		{"tls-ca-cert-file", "", live, text(&s.TLS.CACertFile)},
		{"tls-ca-cert-dir", "", live, text(&s.TLS.CACertDir)},
		{"tls-auth-clients", "yes", live, choice(&s.TLS.AuthClients, "no", "yes", "optional")},
		{"tls-protocols", "", live, text(&s.TLS.Protocols)},
		{"tls-session-caching", "yes", live, boolean(&s.TLS.SessionCaching)},

		{"requirepass", "", secret, secretText(&s.RequirePass, &s.origins.requirePass)},
		{"requirepass-file", "", protected, secretFile(&s.RequirePass, &s.origins.requirePass)},
		{"aclfile", "", fixed, text(&s.ACLFile)},
		{"acllog-max-len", "128", live, integer(&s.ACLLogMaxLen, 0, maxInt64)},
		{"acl-pubsub-default", "resetchannels", live, choice(&s.ACLPubSubDefault, "allchannels", "resetchannels")},
		{"enable-debug-command", "no", fixed, permission(&s.EnableDebugCommand)},
		{"enable-protected-configs", "no", fixed, permission(&s.EnableProtectedConfigs)},

		{"maxclients", "10000", live, integer(&s.MaxClients, 1, math.MaxUint32)},
		{"proto-max-bulk-len", "512mb", live, size(&s.ProtoMaxBulkLen, 1<<20)},
		{"client-query-buffer-limit", "1gb", live, size(&s.ClientQueryBufferLimit, 1<<20)},
		{"client-output-buffer-limit", "normal 0 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60", live, outputLimits(&s.OutputLimits)},
		{"tracking-table-max-keys", "1000000", live, integer(&s.TrackingTableMaxKeys, 0, maxInt64)},
		{"notify-keyspace-events", "", live, events(&s.NotifyKeyspaceEvents)},
		{"busy-reply-threshold lua-time-limit", "5000", live, duration(&s.BusyReplyThreshold, time.Millisecond, 0, maxInt64)},

		{"maxmemory", "0", live, maxMemory(s)},
		{"maxmemory-policy", "noeviction", live, enumeration(&s.MaxMemoryPolicy, policyNames...)},
		{"maxmemory-samples", "5", live, integer(&s.MaxMemorySamples, 1, maxInt32)},
		{"replica-ignore-maxmemory slave-ignore-maxmemory", "yes", live, boolean(&s.ReplicaIgnoreMaxMemory)},
		{"lfu-log-factor", "10", live, integer(&s.LFULogFactor, 0, maxInt32)},
		{"lfu-decay-time", "1", live, duration(&s.LFUDecayTime, time.Minute, 0, maxInt32)},
		{"active-expire-effort", "1", live, integer(&s.ActiveExpireEffort, 1, 10)},
		{"hash-max-listpack-entries hash-max-ziplist-entries", "512", live, integer(&s.Limits.HashMaxListpackEntries, 0, maxInt64)},
		{"hash-max-listpack-value hash-max-ziplist-value", "64", live, size(&s.Limits.HashMaxListpackValue, 0)},
		{"set-max-intset-entries", "512", live, integer(&s.Limits.SetMaxIntsetEntries, 0, maxInt64)},
		{"zset-max-listpack-entries zset-max-ziplist-entries", "128", live, integer(&s.Limits.ZSetMaxListpackEntries, 0, maxInt64)},
		{"zset-max-listpack-value zset-max-ziplist-value", "64", live, size(&s.Limits.ZSetMaxListpackValue, 0)},
		{"list-max-listpack-size list-max-ziplist-size", "-2", live, integer(&s.Limits.ListMaxListpackSize, math.MinInt32, maxInt32)},
		{"stream-node-max-entries", "100", live, integer(&s.Limits.StreamNodeMaxEntries, 0, maxInt64)},
		{"stream-node-max-bytes", "4096", live, size(&s.Limits.StreamNodeMaxBytes, 0)},
		{"hll-sparse-max-bytes", "3000", live, size(&s.Limits.HLLSparseMaxBytes, 0)},

		{"dir", ".", protected, directory(&s.Dir)},
		{"dbfilename", "dump.rdb", protected, text(&s.DBFilename, baseName("dbfilename", "filename"))},
		{"save", "3600 1 300 100 60 10000", live, savePoints(&s.Save)},
		{"stop-writes-on-bgsave-error", "yes", live, boolean(&s.StopWritesOnBGSaveError)},
		{"rdbcompression", "yes", live, boolean(&s.RDBCompression)},
		{"rdbchecksum", "yes", fixed, boolean(&s.RDBChecksum)},
		{"appendonly", "no", live, boolean(&s.AppendOnly)},
		{"appendfilename", "appendonly.aof", fixed, text(&s.AppendFilename, baseName("appendfilename", "filename"))},
		{"appenddirname", "appendonlydir", fixed, text(&s.AppendDirname, baseName("appenddirname", "dirname"))},
		{"appendfsync", "everysec", live, enumeration(&s.AppendFsync, "everysec", "always", "no")},
		{"no-appendfsync-on-rewrite", "no", live, boolean(&s.NoAppendFsyncOnRewrite)},
		{"auto-aof-rewrite-percentage", "100", live, integer(&s.AutoAOFRewritePercentage, 0, maxInt32)},
		{"auto-aof-rewrite-min-size", "64mb", live, size(&s.AutoAOFRewriteMinSize, 0)},
		{"aof-load-truncated", "yes", live, boolean(&s.AOFLoadTruncated)},
		{"aof-use-rdb-preamble", "yes", live, boolean(&s.AOFUseRDBPreamble)},
		{"aof-timestamp-enabled", "no", live, boolean(&s.AOFTimestampEnabled)},

		{"replicaof slaveof", "", fixed, master(&s.ReplicaOf)},
		{"masteruser", "", secret, text(&s.MasterUser)},
		{"masterauth", "", secret, secretText(&s.MasterAuth, &s.origins.masterAuth)},
		{"masterauth-file", "", protected, secretFile(&s.MasterAuth, &s.origins.masterAuth)},
		{"replica-serve-stale-data slave-serve-stale-data", "yes", live, boolean(&s.ReplicaServeStaleData)},
		{"replica-read-only slave-read-only", "yes", live, boolean(&s.ReplicaReadOnly)},
		{"replica-priority slave-priority", "100", live, integer(&s.ReplicaPriority, 0, maxInt32)},
		{"replica-announced", "yes", live, boolean(&s.ReplicaAnnounced)},
		{"replica-announce-ip slave-announce-ip", "", live, text(&s.ReplicaAnnounceIP, validHost)},
		{"replica-announce-port slave-announce-port", "0", live, integer(&s.ReplicaAnnouncePort, 0, maxPort)},
		{"repl-ping-replica-period repl-ping-slave-period", "10", live, duration(&s.ReplPingReplicaPeriod, time.Second, 1, maxInt32)},
		{"repl-timeout", "60", live, duration(&s.ReplTimeout, time.Second, 1, maxInt32)},
		{"repl-diskless-sync", "yes", live, boolean(&s.ReplDisklessSync)},
		{"repl-diskless-sync-delay", "0", live, duration(&s.ReplDisklessSyncDelay, time.Second, 0, maxInt32)},
		{"repl-diskless-sync-max-replicas", "0", live, integer(&s.ReplDisklessSyncMaxReplicas, 0, maxInt32)},
		{"repl-backlog-size", "1mb", live, size(&s.ReplBacklogSize, 1)},
		{"repl-backlog-ttl", "3600", live, duration(&s.ReplBacklogTTL, time.Second, 0, maxInt64)},
		{"min-replicas-to-write min-slaves-to-write", "0", live, integer(&s.MinReplicasToWrite, 0, maxInt32)},
		{"min-replicas-max-lag min-slaves-max-lag", "10", live, duration(&s.MinReplicasMaxLag, time.Second, 0, maxInt32)},
		{"lossless", "no", live, boolean(&s.Lossless)},

		{"cluster-enabled", "no", fixed, boolean(&s.ClusterEnabled)},
		{"cluster-config-file", "nodes.conf", fixed, text(&s.ClusterConfigFile)},
		{"cluster-port", "0", fixed, integer(&s.ClusterPort, 0, maxPort)},
		{"cluster-secret", "", secret | hidden, secretText(&s.ClusterSecret, &s.origins.clusterSecret)},
		{"cluster-secret-file", "", protected, secretFile(&s.ClusterSecret, &s.origins.clusterSecret)},
		{"cluster-secret-alternate", "", secret | hidden, secretText(&s.ClusterSecretAlternate, &s.origins.clusterSecretAlternate)},
		{"cluster-secret-alternate-file", "", protected, secretFile(&s.ClusterSecretAlternate, &s.origins.clusterSecretAlternate)},
		{"cluster-node-timeout", "15000", live, duration(&s.ClusterNodeTimeout, time.Millisecond, 0, maxInt64)},
		{"cluster-replica-validity-factor cluster-slave-validity-factor", "10", live, integer(&s.ClusterReplicaValidityFactor, 0, maxInt32)},
		{"cluster-migration-barrier", "1", live, integer(&s.ClusterMigrationBarrier, 0, maxInt32)},
		{"cluster-allow-replica-migration", "yes", live, boolean(&s.ClusterAllowReplicaMigration)},
		{"cluster-require-full-coverage", "yes", live, boolean(&s.ClusterRequireFullCoverage)},
		{"cluster-replica-no-failover cluster-slave-no-failover", "no", live, boolean(&s.ClusterReplicaNoFailover)},
		{"cluster-allow-reads-when-down", "no", live, boolean(&s.ClusterAllowReadsWhenDown)},
		{"cluster-allow-pubsubshard-when-down", "yes", live, boolean(&s.ClusterAllowPubSubShardWhenDown)},
		{"cluster-link-sendbuf-limit", "0", live, size(&s.ClusterLinkSendbufLimit, 0)},
		{"cluster-announce-ip", "", live, text(&s.ClusterAnnounceIP, validHost)},
		{"cluster-announce-hostname", "", live, text(&s.ClusterAnnounceHostname, validHostname)},
		{"cluster-announce-port", "0", live, integer(&s.ClusterAnnouncePort, 0, maxPort)},
		{"cluster-announce-tls-port", "0", live, integer(&s.ClusterAnnounceTLSPort, 0, maxPort)},
		{"cluster-announce-bus-port", "0", live, integer(&s.ClusterAnnounceBusPort, 0, maxPort)},
		{"cluster-preferred-endpoint-type", "ip", live, choice(&s.ClusterPreferredEndpointType, "ip", "hostname", "unknown-endpoint")},

		{"slowlog-log-slower-than", "10000", live, duration(&s.SlowlogLogSlowerThan, time.Microsecond, -1, maxInt64)},
		{"slowlog-max-len", "128", live, integer(&s.SlowlogMaxLen, 0, maxInt64)},
		{"latency-monitor-threshold", "0", live, duration(&s.LatencyMonitorThreshold, time.Millisecond, 0, maxInt64)},
		{"latency-tracking", "yes", live, boolean(&s.LatencyTracking)},
		{"latency-tracking-info-percentiles", "50 99 99.9", live, percentiles(&s.LatencyTrackingInfoPercentiles)},
	}, inertDirectives()...)
}
