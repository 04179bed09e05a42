// Package simulation runs the bus's state machines on an imagined clock, disk and
// network. It consists of tests. Everything follows from a seed, so a failure
// can be replayed, with the nodes' logs, by
//
//	go test ./storage-node/bus/simulation -run RandomFaults -seed N -v
//
// -seeds N runs more seeds, starting at -first-seed, and -scale 100,1000 measures
// clusters of those sizes.
package simulation
