// Package command is the one table of commands. It drives dispatch on the node,
// routing in the proxy, ACL checks, the COMMAND replies and the command reference.
//
// The table is complete before any other package starts and never changes, so
// every goroutine may read it. The package does no I/O and runs no command.
//
// Rows live in the table_*.go files, one for each family. A file adds rows with
//
//	var _ = declare("server", 0, []Spec{{Name: "shoal|example", ...}})
//
// and records a known difference from Redis with
//
//	var _ = differs("object|encoding", "A sentence for the reference.")
package command

// Spec is one row of the table: a command, a container or a subcommand.
type Spec struct {
	// ID is dense, from 0 to Count()-1, so it can index a slice. It differs
	// between versions: never store or send it.
	ID int
	// Name is in lower case: "get", or "client|list" for a subcommand.
	Name string
	// Arity counts the arguments, names included. -N means at least N.
	Arity int
	Flags Flags
	// Categories are the ACL categories. A row lists only those that follow
	// from neither its flags nor its family.
	Categories Categories
	KeySpecs   []KeySpec

	// Route and Merge tell the proxy where the command goes and how several
	// replies become one.
	Route Route
	Merge Merge
	// Tips are Redis's hints to cluster-aware clients.
	Tips Tips

	// Group is the family, as COMMAND DOCS names it.
	Group string
	// Since is the Redis version that introduced the command. It is empty for
	// the commands that Redis does not have.
	Since string
	// Syntax describes the arguments: TOKEN, name, [optional], <one|other>, repeated...
	Syntax  string
	Summary string
	// Differences lists how the command is known to differ from Redis 7.0's.
	Differences []string

	// Parent is a subcommand's container, and Subcommands a container's members.
	Parent      *Spec
	Subcommands []*Spec

	// findKeys replaces KeySpecs where only parsing the options finds the keys.
	findKeys func(args [][]byte, into []int) []int
	// keyFlags replaces the flags of KeySpecs where they depend on the options.
	keyFlags func(args [][]byte) KeyFlags
	// onlyKey is the position of the key if there is always exactly one, or 0.
	onlyKey int
}

// Is reports whether the command has any of the flags.
func (s *Spec) Is(flags Flags) bool { return s.Flags&flags != 0 }

// Root returns the container of a subcommand, and any other command itself.
func (s *Spec) Root() *Spec {
	if s.Parent != nil {
		return s.Parent
	}
	return s
}

// AcceptsCount reports whether count arguments, names included, fit the arity.
func (s *Spec) AcceptsCount(count int) bool {
	return count == s.Arity || s.Arity < 0 && count >= -s.Arity
}

// Route says where the proxy sends a command.
type Route uint8

// The routes. The zero value is valid only for a row that has key specs.
const (
	// ToKeyOwner sends the command whole to the master that serves its keys.
	// A call that names no key, such as EVAL with numkeys 0, goes to any master.
	ToKeyOwner Route = iota
	// SplitByKey sends each master its own keys, each with the KeySpecs[0].Step-1
	// arguments that follow it.
	SplitByKey
	// ToAnyMaster sends the command to one master, whichever is convenient.
	ToAnyMaster
	// ToAllMasters sends the command to every master.
	ToAllMasters
	// ToAllNodes sends the command to every master and replica.
	ToAllNodes
	// InProxy means that the proxy has a handler of its own for the command.
	InProxy
	// Refused marks what would damage the cluster or means nothing through a proxy.
	Refused
)

// Merge says how the replies of several nodes become one. Except under
// MergeAnySuccess, an error from any node is the reply.
type Merge uint8

// The ways to merge.
const (
	// MergeNone is for commands that go to one node.
	MergeNone Merge = iota
	// MergeFirst expects equal replies, such as OK, and passes on the first.
	MergeFirst
	// MergeAnySuccess passes on a reply that is not an error, if there is one.
	MergeAnySuccess
	// MergeSum adds integers.
	MergeSum
	// MergeMinimum takes the smallest integer.
	MergeMinimum
	// MergeKeyOrder puts array elements back in the order of the request's keys.
	MergeKeyOrder
	// MergeConcatenate joins arrays.
	MergeConcatenate
	// MergeAnd combines arrays of 0 and 1, element by element.
	MergeAnd
)
