package proxy

import (
	"bytes"
	"slices"
	"strconv"
	"strings"

	"shoal/internal/command"
	"shoal/internal/topology"
)

// refusal is a kind of error reply by which a node says that it has not run a
// request, and that another node, or it itself later, will.
type refusal uint8

const (
	notRefused refusal = iota
	moved
	ask
	// tryAgain says that the keys are on two nodes for the moment.
	tryAgain
	unavailable
	noScript
)

// demotedCode begins the reply to a client that was blocked when its node became a replica.
const demotedCode = "-UNBLOCKED force unblock from blocking operation, instance state changed"

// refusals lists the replies by their code, with the texts that nodes give them.
var refusals = []struct {
	kind  refusal
	code  string
	texts []string
}{
	{moved, "-MOVED ", nil},
	{ask, "-ASK ", nil},
	{tryAgain, "-TRYAGAIN ", []string{"Multiple keys request during rehashing of slot"}},
	{unavailable, "-CLUSTERDOWN ", []string{
		"The cluster is down", "Hash slot not served", "The cluster is down and only accepts read commands",
		"No majority of masters has confirmed this lossless master",
	}},
	{unavailable, "-LOADING ", []string{"Redis is loading the dataset in memory"}},
	{unavailable, "-MASTERDOWN ", []string{"Link with MASTER is down and replica-serve-stale-data is set to 'no'."}},
	{unavailable, "-READONLY ", []string{"You can't write against a read only replica."}},
	{unavailable, demotedCode, []string{}},
	{noScript, "-NOSCRIPT ", []string{"No matching script. Please use EVAL."}},
}

// classify tells a refusal from an error that is the command's answer. A script
// may return any error after it has written, so there only a node's exact
// words count. spec may be nil for a reply that cannot come from a script.
func classify(reply []byte, spec *command.Spec) refusal {
	scripted := spec != nil && spec.Categories&command.CategoryScripting != 0
	for _, known := range refusals {
		if text, ok := bytes.CutPrefix(reply, []byte(known.code)); ok {
			if scripted && known.texts != nil && !slices.Contains(known.texts, string(bytes.TrimSpace(text))) {
				break
			}
			return known.kind
		}
	}
	return notRefused
}

// parseRedirect reads MOVED or ASK, which came from the node at address from.
func parseRedirect(reply []byte, from string) (slot int, address string, ok bool) {
	fields := strings.Fields(string(reply))
	if len(fields) != 3 {
		return 0, "", false
	}
	slot, err := strconv.Atoi(fields[1])
	if err != nil || slot < 0 || slot >= topology.SlotCount || !strings.Contains(fields[2], ":") {
		return 0, "", false
	}
	return slot, topology.RedirectAddress(fields[2], from), true
}
