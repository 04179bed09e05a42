package bus

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"time"

	"shoal/internal/slot"
)

// Decode parses one whole frame. The message's Channel and Payload alias the
// frame; nothing else does. The body of an unknown type is skipped.
func Decode(frame []byte) (*Message, error) {
	if len(frame) < headerLength {
		return nil, fmt.Errorf("frame of %d bytes is shorter than a header", len(frame))
	}
	if length, err := FrameLength(frame); err != nil {
		return nil, err
	} else if length != len(frame) {
		return nil, fmt.Errorf("frame of %d bytes announces %d", len(frame), length)
	}
	d := decoder{rest: frame[8:]}
	if version := d.uint16(); version != protocolVersion {
		return nil, fmt.Errorf("bus protocol version %d is not supported", version)
	}
	m := &Message{}
	counts := d.header(m)
	if counts.trailer > int64(len(d.rest)) {
		return nil, fmt.Errorf("%s frame is shorter than its trailer", m.Type)
	}
	bodyLength := len(d.rest) - int(counts.trailer)
	trailer := d.rest[bodyLength:]
	d.rest = d.rest[:bodyLength]
	d.body(m, counts)
	if len(d.rest) > 0 {
		d.fail("bytes follow the body")
	}
	if len(trailer) > 0 {
		d.rest = trailer
		m.Extension = d.extension()
	}
	if d.problem != "" {
		return nil, fmt.Errorf("malformed %s frame: %s", m.Type, d.problem)
	}
	return m, nil
}

// decoder consumes a frame. After the first problem it yields zeros, so callers check once, at the end.
type decoder struct {
	rest    []byte
	problem string
}

// sections is what a header says about the rest of its frame.
type sections struct {
	gossip, extensions int
	trailer            int64
}

func (d *decoder) header(m *Message) (counts sections) {
	m.Address.Port, m.Type, counts.gossip = d.uint16(), Type(d.uint16()), int(d.uint16())
	m.CurrentEpoch, m.ConfigEpoch, m.Offset = d.uint64(), d.uint64(), int64(d.uint64())
	m.Sender, m.Slots, m.Master, m.Address.IP = d.id(), d.slots(), d.optionalID(), d.host(ipLength)
	counts.extensions = int(d.uint16())
	d.take(reservedLength)
	m.Shoal = string(d.take(len(shoalMark))) == shoalMark
	if length := d.uint32(); m.Shoal {
		counts.trailer = int64(length)
	}
	m.Address.PlainPort, m.Address.BusPort, m.Flags = d.uint16(), d.uint16(), Flags(d.uint16())
	tail := d.take(4)
	m.Down, m.Paused, m.Forced = tail[0] != 0, tail[1]&1 != 0, tail[1]&2 != 0
	if tail[1]&4 == 0 {
		counts.extensions = 0
	}
	return counts
}

func (d *decoder) body(m *Message, counts sections) {
	switch m.Type {
	case Ping, Pong, Meet:
		d.gossip(m, counts.gossip)
		d.heartbeatExtensions(m, counts.extensions)
	case Fail:
		m.Subject = d.id()
	case Update:
		m.SubjectEpoch, m.Subject, m.SubjectSlots = d.uint64(), d.id(), d.slots()
	case Publish, PublishShard:
		channelLength, payloadLength := int64(d.uint32()), int64(d.uint32())
		if channelLength+payloadLength != int64(len(d.rest)) {
			d.fail("channel and payload do not fill the body")
			return
		}
		m.Channel, m.Payload = d.take(int(channelLength)), d.take(int(payloadLength))
	case VoteRequest, Vote, ManualStart:
	default:
		d.rest = nil
	}
}

func (d *decoder) gossip(m *Message, count int) {
	if count*gossipLength > len(d.rest) {
		d.fail("gossip is cut short")
		return
	}
	m.Gossip = make([]Gossip, count)
	for i := range m.Gossip {
		entry := &m.Gossip[i]
		entry.ID, entry.PingSent, entry.PongReceived = d.id(), d.uint32(), d.uint32()
		entry.Address.IP, entry.Address.Port, entry.Address.BusPort = d.host(ipLength), d.uint16(), d.uint16()
		entry.Flags, entry.Address.PlainPort = Flags(d.uint16()), d.uint16()
		d.take(2)
	}
}

func (d *decoder) heartbeatExtensions(m *Message, count int) {
	for ; count > 0 && d.problem == ""; count-- {
		length, kind, _ := int64(d.uint32())-8, d.uint16(), d.uint16()
		switch {
		case length < 0 || length%8 != 0 || length > int64(len(d.rest)):
			d.fail("an extension has a wrong length")
		case kind == hostnameExtension:
			m.Hostname = d.host(int(length))
		default:
			d.take(int(length))
		}
	}
}

func (d *decoder) extension() *Extension {
	head := d.take(2)
	e := &Extension{Yielding: head[0]&1 != 0, Endorsed: head[0]&2 != 0, Contested: head[0]&4 != 0, Copy: Copy(head[1])}
	e.Election, e.Voters, e.Stored, e.Doubted, e.Silent = d.uint64(), d.uint64(), d.uint64(), d.ids(), d.optionalID()
	e.SilentFor = time.Duration(d.uint32()) * time.Millisecond
	e.Electable = d.electable()
	for count := d.uint16(); count > 0 && d.problem == ""; count-- {
		e.Inherited = append(e.Inherited, ElectableOf{d.id(), d.electable()})
	}
	if len(d.rest) > 0 { // the trailer of an earlier version ends here
		e.Masters, e.OpenVotes = d.claims(), d.claims()
	}
	return e
}

func (d *decoder) claims() (claims []Claim) {
	count := d.uint16()
	if count > maxNodes {
		d.fail("it has more claims than a cluster has nodes")
	}
	for ; count > 0 && d.problem == ""; count-- {
		claims = append(claims, Claim{d.id(), d.uint64(), d.ranges()})
	}
	return claims
}

func (d *decoder) ranges() (ranges []slot.Range) {
	next := 0
	for count := d.uint16(); count > 0 && d.problem == ""; count-- {
		r := slot.Range{First: int(d.uint16()), Last: int(d.uint16())}
		if r.First < next || r.Last < r.First || r.Last >= slot.Count {
			d.fail("a range of slots is out of order or out of bounds")
		}
		ranges, next = append(ranges, r), r.Last+1
	}
	return ranges
}

func (d *decoder) electable() Electable {
	return Electable{Version: d.uint64(), Lossless: d.take(1)[0] != 0, Replicas: d.ids()}
}

func (d *decoder) ids() (ids []string) {
	for count := d.uint16(); count > 0 && d.problem == ""; count-- {
		ids = append(ids, d.id())
	}
	return ids
}

func (d *decoder) fail(problem string) {
	if d.problem == "" {
		d.problem = problem
	}
}

// take consumes length bytes. Callers check a length that comes from the wire first.
func (d *decoder) take(length int) []byte {
	if length > len(d.rest) {
		d.fail("it is cut short")
		return make([]byte, length)
	}
	taken := d.rest[:length:length]
	d.rest = d.rest[length:]
	return taken
}

func (d *decoder) uint16() uint16 { return order.Uint16(d.take(2)) }
func (d *decoder) uint32() uint32 { return order.Uint32(d.take(4)) }
func (d *decoder) uint64() uint64 { return order.Uint64(d.take(8)) }

func (d *decoder) text(width int) string {
	text, _, _ := bytes.Cut(d.take(width), []byte{0})
	return string(text)
}

func (d *decoder) id() string {
	id := d.optionalID()
	if id == "" {
		d.fail("a node ID is missing")
	}
	return id
}

func (d *decoder) optionalID() string {
	id := d.text(idLength)
	if id != "" && !validID(id) {
		d.fail("a node ID is not 40 letters and digits")
	}
	return id
}

// host reads an IP address or host name. It ends up in nodes.conf and in
// replies, so anything that could break a line or field there is refused.
func (d *decoder) host(width int) string {
	host := d.text(width)
	if (width > 0 && len(host) == width) || !ValidHost(host) {
		d.fail("an address has characters that no address has, or no end")
	}
	return host
}

func (d *decoder) slots() *slot.Set {
	raw := d.take(slot.Count / 8)
	slots := new(slot.Set)
	for i := range slots {
		slots[i] = binary.LittleEndian.Uint64(raw[8*i:])
	}
	return slots
}
