// Package config owns the node's settings: the table of directives, redis.conf
// and the command line, and what CONFIG GET, SET and REWRITE do. It touches no
// file but the configuration file, those that it includes, and those that hold
// secrets and certificates.
//
// A *Settings never changes. Live holds the one in force and replaces it whole,
// so a reader pays one atomic load and always sees a consistent set.
package config

import (
	"io/fs"
	"maps"
	"path/filepath"
	"time"

	"shoal/internal/command"
	"shoal/storage-node/datatype"
)

// Settings has a field for every directive that does something here, named
// after it. Sizes are in bytes, and a zero limit or timeout means none.
type Settings struct {
	// File is the absolute path of the configuration file, or empty.
	File string
	// Ignored lists the directives that were given and mean nothing here.
	Ignored []string
	// Variables names those that gave directives, and SkippedVariables those that are another subcommand's.
	Variables, SkippedVariables []string

	// Network.
	Bind           []string // see BindAddresses
	Port           int      // 0 means no TCP
	UnixSocket     string
	UnixSocketPerm fs.FileMode // 0 leaves it to the umask
	BindSourceAddr string
	ProtectedMode  bool
	Timeout        time.Duration // of idle clients
	TCPKeepAlive   time.Duration
	HTTPListen     string
	Threads        int // 0 means one a core
	Zone           string

	// Process.
	Daemonize         bool
	Supervised        string // no, systemd or auto
	PIDFile           string
	LogFile           string
	LogLevel          string // debug, verbose, notice, warning or nothing
	Databases         int
	ShutdownTimeout   time.Duration
	ShutdownOnSIGINT  ShutdownFlags
	ShutdownOnSIGTERM ShutdownFlags

	// TLS.
	TLSPort        int // 0 means none
	TLSReplication bool
	TLSCluster     bool
	TLS            TLSOptions
	TLSConfigs     TLSConfigs

	// Security.
	RequirePass            string
	ACLFile                string
	ACLLogMaxLen           int
	ACLPubSubDefault       string // allchannels or resetchannels
	Users                  []User
	Renames                *command.Renames // nil unless rename-command is used
	EnableDebugCommand     Permission
	EnableProtectedConfigs Permission

	// Clients.
	MaxClients             int
	ProtoMaxBulkLen        int64
	ClientQueryBufferLimit int64
	OutputLimits           OutputLimits
	TrackingTableMaxKeys   int
	NotifyKeyspaceEvents   Events
	BusyReplyThreshold     time.Duration

	// Memory.
	MaxMemory              int64
	MaxMemoryPolicy        Policy
	MaxMemorySamples       int
	ReplicaIgnoreMaxMemory bool
	LFULogFactor           int
	LFUDecayTime           time.Duration
	ActiveExpireEffort     int
	Limits                 datatype.Limits

	// Persistence.
	Dir                      string // absolute; see Path
	DBFilename               string
	Save                     []SavePoint
	StopWritesOnBGSaveError  bool
	RDBCompression           bool
	RDBChecksum              bool
	AppendOnly               bool
	AppendFilename           string
	AppendDirname            string
	AppendFsync              Fsync
	NoAppendFsyncOnRewrite   bool
	AutoAOFRewritePercentage int
	AutoAOFRewriteMinSize    int64
	AOFLoadTruncated         bool
	AOFUseRDBPreamble        bool
	AOFTimestampEnabled      bool

	// Replication.
	ReplicaOf                   Master // the zero value on a master
	MasterUser                  string
	MasterAuth                  string
	ReplicaServeStaleData       bool
	ReplicaReadOnly             bool
	ReplicaPriority             int
	ReplicaAnnounced            bool
	ReplicaAnnounceIP           string
	ReplicaAnnouncePort         int
	ReplPingReplicaPeriod       time.Duration
	ReplTimeout                 time.Duration
	ReplDisklessSync            bool
	ReplDisklessSyncDelay       time.Duration
	ReplDisklessSyncMaxReplicas int
	ReplBacklogSize             int64
	ReplBacklogTTL              time.Duration
	MinReplicasToWrite          int
	MinReplicasMaxLag           time.Duration
	Lossless                    bool

	// Cluster.
	ClusterEnabled                  bool
	ClusterConfigFile               string
	ClusterPort                     int // 0 means the client port + 10000
	ClusterSecret                   string
	ClusterSecretAlternate          string // accepted too, while the secret is being changed
	ClusterNodeTimeout              time.Duration
	ClusterReplicaValidityFactor    int
	ClusterMigrationBarrier         int
	ClusterAllowReplicaMigration    bool
	ClusterRequireFullCoverage      bool
	ClusterReplicaNoFailover        bool
	ClusterAllowReadsWhenDown       bool
	ClusterAllowPubSubShardWhenDown bool
	ClusterLinkSendbufLimit         int64
	ClusterAnnounceIP               string
	ClusterAnnounceHostname         string
	ClusterAnnouncePort             int
	ClusterAnnounceTLSPort          int
	ClusterAnnounceBusPort          int
	ClusterPreferredEndpointType    string // ip, hostname or unknown-endpoint

	// Diagnostics.
	SlowlogLogSlowerThan           time.Duration // negative turns the log off
	SlowlogMaxLen                  int
	LatencyMonitorThreshold        time.Duration
	LatencyTracking                bool
	LatencyTrackingInfoPercentiles []float64

	origins        origins
	maxMemoryGiven bool
	// inert holds the values of the directives that can be set and read but do nothing.
	inert map[string]string
}

// Default returns the settings of a node that is given no directives. The
// caller may change them until it shares them.
func Default() *Settings {
	s := &Settings{inert: map[string]string{}}
	for _, d := range s.directives() {
		if err := s.set(d, d.wordsOf(d.initial)); err != nil {
			// Only dir can fail, when the working directory is gone.
			s.Dir = d.initial
		}
	}
	s.maxMemoryGiven = false
	return s
}

// clone returns a copy that may be changed. Slices are shared: replace them, never edit them.
func (s *Settings) clone() *Settings {
	next := *s
	next.inert = maps.Clone(s.inert)
	return &next
}

// Path resolves a file name from the settings against Dir. The process never
// changes its working directory, so every such name must pass through here.
func (s *Settings) Path(name string) string {
	if name == "" || filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(s.Dir, name)
}
