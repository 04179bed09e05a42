package bus

// nodes.conf has Redis's format: the lines of CLUSTER NODES, then "vars" lines of
// names and values. What Shoal adds is in variables whose names carry a version;
// Redis skips variables that it does not know.

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"shoal/internal/slot"
)

const (
	electableVariable = "shoalElectableV1"  // node:version:lossless:replica,replica
	openVoteVariable  = "shoalOpenVoteV1"   // candidate:epoch:range,range
	staleVariable     = "shoalStaleSlotsV1" // range,range
)

var flagNames = []struct {
	flag Flags
	name string
}{
	{FlagMyself, "myself"}, {FlagMaster, "master"}, {FlagReplica, "slave"}, {FlagSuspected, "fail?"},
	{FlagFailed, "fail"}, {FlagHandshake, "handshake"}, {FlagNoAddress, "noaddr"}, {FlagNoFailover, "nofailover"},
}

// String formats the flags as CLUSTER NODES does.
func (f Flags) String() string { return string(f.append(nil)) }

func (f Flags) append(text []byte) []byte {
	start := len(text)
	for _, known := range flagNames {
		if f&known.flag != 0 {
			text = append(append(text, known.name...), ',')
		}
	}
	if len(text) == start {
		return append(text, "noflags"...)
	}
	return text[:len(text)-1]
}

// Describe returns a node's line of CLUSTER NODES, without a line end.
func (m *Machine) Describe(node *Node) string { return string(m.appendNode(nil, node, node.Slots)) }

// appendNode does without package fmt, since every change writes every node's line.
func (m *Machine) appendNode(line []byte, node *Node, slots *slot.Set) []byte {
	line = appendAll(line, node.ID, " ", node.Address.IP, ":")
	line = strconv.AppendUint(line, uint64(node.Address.Port), 10)
	line = strconv.AppendUint(append(line, '@'), uint64(node.Address.BusPort), 10)
	if node.Hostname != "" {
		line = appendAll(line, ",", node.Hostname)
	}
	master, state := "-", "disconnected"
	if node.Master != nil {
		master = node.Master.ID
	}
	if node == m.myself || node.isConnected() {
		state = "connected"
	}
	line = appendAll(node.Flags.append(append(line, ' ')), " ", master)
	for _, number := range [...]uint64{uint64(node.pingSent.Milliseconds()), uint64(node.pongReceived.Milliseconds()), node.shardMaster().ConfigEpoch} {
		line = strconv.AppendUint(append(line, ' '), number, 10)
	}
	line = appendAll(line, " ", state)
	if node.SlotCount > 0 {
		for _, r := range slots.Ranges() {
			line = append(append(line, ' '), r.String()...)
		}
	}
	if node == m.myself {
		for _, number := range slices.Sorted(maps.Keys(m.migrating)) {
			line = fmt.Appendf(line, " [%d->-%s]", number, m.migrating[number].ID)
		}
		for _, number := range slices.Sorted(maps.Keys(m.importing)) {
			line = fmt.Appendf(line, " [%d-<-%s]", number, m.importing[number].ID)
		}
	}
	return line
}

func appendAll(text []byte, parts ...string) []byte {
	for _, part := range parts {
		text = append(text, part...)
	}
	return text
}

// Config returns the content of nodes.conf.
func (m *Machine) Config() []byte {
	const usualLineLength = 192
	text := make([]byte, 0, usualLineLength*len(m.nodes))
	for _, node := range m.nodes {
		if !node.Is(FlagHandshake) {
			text = append(m.appendNode(text, node, node.claim()), '\n')
		}
	}
	text = fmt.Appendf(text, "vars currentEpoch %d lastVoteEpoch %d\n", m.currentEpoch, m.lastVoteEpoch)
	for _, set := range m.storedElectables() {
		text = fmt.Appendf(text, "vars %s %s:%d:%t:%s\n", electableVariable, set.ID, set.Version, set.Lossless, strings.Join(set.Replicas, ","))
	}
	for _, vote := range m.openVotes {
		text = fmt.Appendf(text, "vars %s %s:%d:%s\n", openVoteVariable, vote.candidate, vote.epoch, formatRanges(vote.slots))
	}
	if m.stale != *noSlots {
		text = fmt.Appendf(text, "vars %s %s\n", staleVariable, formatRanges(&m.stale))
	}
	return text
}

func formatRanges(slots *slot.Set) string { return strings.ReplaceAll(slots.String(), " ", ",") }

func parseRanges(slots *slot.Set, list string) error {
	for _, text := range splitList(list) {
		if err := parseRange(slots, text); err != nil {
			return err
		}
	}
	return nil
}

func (m *Machine) load(text string) error {
	for i, line := range strings.Split(text, "\n") {
		var err error
		switch fields := strings.Fields(line); {
		case len(fields) == 0:
		case fields[0] == "vars":
			err = m.loadVariables(fields[1:])
		default:
			err = m.loadNode(fields)
		}
		if err != nil {
			return fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	if m.myself == nil && strings.TrimSpace(text) != "" {
		return errors.New(`no node is marked "myself"`)
	}
	return nil
}

// mention returns the node with the given ID, which a line may name before its own.
func (m *Machine) mention(id string) (*Node, error) {
	if !validID(id) {
		return nil, fmt.Errorf("%q is not a node ID", id)
	}
	if node := m.byID[id]; node != nil {
		return node, nil
	}
	return m.addNode(id, 0), nil
}

func (m *Machine) loadNode(fields []string) error {
	if len(fields) < 8 {
		return fmt.Errorf("a node has at least 8 fields, not %d", len(fields))
	}
	node, err := m.mention(fields[0])
	if err != nil {
		return err
	}
	if node.Address, node.Hostname, err = parseAddress(fields[1]); err != nil {
		return err
	}
	if err := m.loadRole(node, fields[2], fields[3]); err != nil {
		return err
	}
	if node.ConfigEpoch, err = strconv.ParseUint(fields[6], 10, 64); err != nil {
		return fmt.Errorf("%q is not an epoch", fields[6])
	}
	m.raiseEpoch(node.ConfigEpoch)
	if node.Is(FlagReplica) { // the line shows its master's epoch
		node.ConfigEpoch = 0
	}
	var slots slot.Set
	for _, field := range fields[8:] {
		if strings.HasPrefix(field, "[") {
			err = m.loadOpenSlot(field)
		} else {
			err = parseRange(&slots, field)
		}
		if err != nil {
			return err
		}
	}
	if slots.Overlaps(&m.assigned) {
		return errors.New("some of its slots belong to an earlier node")
	}
	if node.Is(FlagMaster) && slots != *noSlots {
		m.assign(node, &slots)
	}
	return nil
}

func (m *Machine) loadRole(node *Node, flags, masterID string) error {
	for name := range strings.SplitSeq(flags, ",") {
		known := name == "noflags"
		for _, candidate := range flagNames {
			if candidate.name == name {
				node.Flags, known = node.Flags|candidate.flag, true
			}
		}
		if !known {
			return fmt.Errorf("%q is not a node flag", name)
		}
	}
	node.Flags &^= FlagSuspected | FlagFailed // opinions from before the restart
	if node.Is(FlagMyself) {
		if m.myself != nil || node.Is(FlagHandshake) {
			return errors.New(`exactly one member must be marked "myself"`)
		}
		m.myself = node
	}
	if node.Is(FlagMaster) && node.Is(FlagReplica) {
		return errors.New("a node cannot be both master and replica")
	}
	if masterID == "-" || !node.Is(FlagReplica) {
		return nil
	}
	master, err := m.mention(masterID)
	if master == node {
		return errors.New("a node cannot replicate itself")
	}
	node.setMaster(master)
	return err
}

// parseAddress parses "ip:port@busport,hostname". Old files lack the bus port, and newer ones add fields.
func parseAddress(field string) (address Address, hostname string, err error) {
	endpoint, rest, _ := strings.Cut(field, ",")
	hostname, _, _ = strings.Cut(rest, ",")
	colon := strings.LastIndexByte(endpoint, ':')
	portText, busText, hasBusPort := strings.Cut(endpoint[colon+1:], "@")
	port, err := strconv.ParseUint(portText, 10, 16)
	busPort := port + BusPortOffset
	if hasBusPort && err == nil {
		busPort, err = strconv.ParseUint(busText, 10, 16)
	}
	if err != nil || colon < 0 || colon >= ipLength || !ValidHost(endpoint[:colon]) || !ValidHost(hostname) {
		return Address{}, "", fmt.Errorf("%q is not an address", field)
	}
	return Address{IP: endpoint[:colon], Port: uint16(port), BusPort: uint16(busPort)}, hostname, nil
}

// BusPortOffset is how far above its client port a node's bus port lies by default.
const BusPortOffset = 10000

func parseSlot(text string) (int, bool) {
	number, err := strconv.Atoi(text)
	return number, err == nil && number >= 0 && number < slot.Count
}

func parseRange(slots *slot.Set, text string) error {
	firstText, lastText, isRange := strings.Cut(text, "-")
	if !isRange {
		lastText = firstText
	}
	first, firstValid := parseSlot(firstText)
	last, lastValid := parseSlot(lastText)
	if !firstValid || !lastValid || first > last {
		return fmt.Errorf("%q is not a slot or a range of slots", text)
	}
	slots.AddRange(slot.Range{First: first, Last: last})
	return nil
}

func (m *Machine) loadOpenSlot(field string) error {
	for arrow, open := range map[string]map[int]*Node{"->-": m.migrating, "-<-": m.importing} {
		numberText, id, found := strings.Cut(strings.Trim(field, "[]"), arrow)
		if number, valid := parseSlot(numberText); found && valid {
			node, err := m.mention(id)
			open[number] = node
			return err
		}
	}
	return fmt.Errorf("%q is not a migrating or importing slot", field)
}

func (m *Machine) loadVariables(fields []string) error {
	if len(fields)%2 != 0 {
		return errors.New("a variable has no value")
	}
	for pair := range slices.Chunk(fields, 2) {
		var err error
		switch name, value := pair[0], pair[1]; name {
		case "currentEpoch":
			var epoch uint64
			epoch, err = strconv.ParseUint(value, 10, 64)
			m.raiseEpoch(epoch)
		case "lastVoteEpoch":
			m.lastVoteEpoch, err = strconv.ParseUint(value, 10, 64)
		case electableVariable:
			err = m.loadElectable(strings.Split(value, ":"))
		case staleVariable:
			err = parseRanges(&m.stale, value)
		case openVoteVariable:
			err = m.loadOpenVote(strings.Split(value, ":"))
		}
		if err != nil {
			return fmt.Errorf("%s: %w", pair[0], err)
		}
	}
	return nil
}

func splitList(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ',' })
}

func (m *Machine) loadElectable(parts []string) error {
	if len(parts) != 4 || m.byID[parts[0]] == nil {
		return errors.New("not a known node, a version, a mode and a list")
	}
	version, err := strconv.ParseUint(parts[1], 10, 64)
	replicas := splitList(parts[3])
	if err != nil || slices.ContainsFunc(replicas, func(id string) bool { return !validID(id) }) {
		return errors.New("the version or a node ID is malformed")
	}
	m.byID[parts[0]].electable = Electable{version, parts[2] == "true", replicas}
	return nil
}

func (m *Machine) loadOpenVote(parts []string) error {
	if len(parts) != 3 || !validID(parts[0]) {
		return errors.New("not a node ID, an epoch and slots")
	}
	epoch, err := strconv.ParseUint(parts[1], 10, 64)
	vote := openVote{parts[0], epoch, new(slot.Set)}
	m.openVotes = append(m.openVotes, vote)
	return errors.Join(err, parseRanges(vote.slots, parts[2]))
}
