package bus

// The wire format is that of Redis 7.0: a fixed header of 2,256 bytes, then a
// body that depends on the type, all integers big-endian. Shoal uses the last
// eight of the header's reserved bytes: four for a mark, and four for the length
// of a trailer that follows the body and holds the Extension. A reader ignores
// whatever follows the part of the trailer that it knows, so it can grow.

import (
	"encoding/binary"
	"errors"
	"fmt"

	"shoal/internal/slot"
)

const (
	// PrefixLength is how many bytes of a frame FrameLength needs.
	PrefixLength = 14
	// MaxIPLength is the length of the longest Address.IP that a frame can hold.
	MaxIPLength = ipLength - 1

	headerLength         = 2256
	trailerLengthOffset  = 2242
	maxControlLength     = 8 << 20
	maxPublicationLength = headerLength + 8 + 1<<30

	signature       = "RCmb"
	shoalMark       = "SHL1"
	protocolVersion = 1
	idLength        = 40
	ipLength        = 46
	gossipLength    = 104
	reservedLength  = 22

	hostnameExtension = 0
	maxHostnameLength = 256
)

var order = binary.BigEndian

// FrameLength returns the length of the frame that starts with prefix, which
// must hold at least PrefixLength bytes.
func FrameLength(prefix []byte) (int, error) {
	if string(prefix[:4]) != signature {
		return 0, errors.New("not a cluster bus frame: check that the peer was given the bus port")
	}
	length, kind := int64(order.Uint32(prefix[4:])), Type(order.Uint16(prefix[12:]))
	limit := int64(maxControlLength)
	if kind.IsPublication() {
		limit = maxPublicationLength
	}
	if length < headerLength || length > limit {
		return 0, fmt.Errorf("%s frame of %d bytes is outside %d to %d", kind, length, headerLength, limit)
	}
	return int(length), nil
}

// Append appends the message's frame to frame.
func (m *Message) Append(frame []byte) []byte {
	start := len(frame)
	frame = m.appendBody(m.appendHeader(frame))
	if m.Extension != nil {
		bodyEnd := len(frame)
		frame = m.Extension.append(frame)
		order.PutUint32(frame[start+trailerLengthOffset:], uint32(len(frame)-bodyEnd))
	}
	order.PutUint32(frame[start+len(signature):], uint32(len(frame)-start))
	return frame
}

func (m *Message) appendHeader(frame []byte) []byte {
	frame = appendPadded(frame, signature, 8)
	frame = appendUint16s(frame, protocolVersion, m.Address.Port, uint16(m.Type), uint16(len(m.Gossip)))
	frame = order.AppendUint64(frame, m.CurrentEpoch)
	frame = order.AppendUint64(frame, m.ConfigEpoch)
	frame = order.AppendUint64(frame, uint64(m.Offset))
	frame = appendPadded(frame, m.Sender, idLength)
	frame = appendSlots(frame, m.Slots)
	frame = appendPadded(frame, m.Master, idLength)
	frame = appendPadded(frame, m.Address.IP, ipLength)
	frame = appendUint16s(frame, uint16(bits(m.Hostname != "")))
	frame = appendPadded(frame, "", reservedLength)
	mark := ""
	if m.Shoal {
		mark = shoalMark
	}
	frame = appendPadded(frame, mark, 8)
	frame = appendUint16s(frame, m.Address.PlainPort, m.Address.BusPort, uint16(m.Flags))
	return append(frame, bits(m.Down), bits(m.Paused, m.Forced, m.Hostname != ""), 0, 0)
}

func (m *Message) appendBody(frame []byte) []byte {
	switch m.Type {
	case Ping, Pong, Meet:
		for i := range m.Gossip {
			entry := &m.Gossip[i]
			frame = appendPadded(frame, entry.ID, idLength)
			frame = order.AppendUint32(frame, entry.PingSent)
			frame = order.AppendUint32(frame, entry.PongReceived)
			frame = appendPadded(frame, entry.Address.IP, ipLength)
			frame = appendUint16s(frame, entry.Address.Port, entry.Address.BusPort, uint16(entry.Flags), entry.Address.PlainPort, 0)
		}
		if m.Hostname != "" {
			padded := (len(m.Hostname) + 8) &^ 7 // with its terminator, to a multiple of eight
			frame = order.AppendUint32(frame, uint32(8+padded))
			frame = appendUint16s(frame, hostnameExtension, 0)
			frame = appendPadded(frame, m.Hostname, padded)
		}
	case Fail:
		frame = appendPadded(frame, m.Subject, idLength)
	case Update:
		frame = order.AppendUint64(frame, m.SubjectEpoch)
		frame = appendPadded(frame, m.Subject, idLength)
		frame = appendSlots(frame, m.SubjectSlots)
	case Publish, PublishShard:
		frame = order.AppendUint32(frame, uint32(len(m.Channel)))
		frame = order.AppendUint32(frame, uint32(len(m.Payload)))
		frame = append(append(frame, m.Channel...), m.Payload...)
	}
	return frame
}

func (e *Extension) append(frame []byte) []byte {
	frame = append(frame, bits(e.Yielding, e.Endorsed, e.Contested), byte(e.Copy))
	frame = order.AppendUint64(frame, e.Election)
	frame = order.AppendUint64(frame, e.Voters)
	frame = appendIDs(order.AppendUint64(frame, e.Stored), e.Doubted)
	frame = appendPadded(frame, e.Silent, idLength)
	frame = order.AppendUint32(frame, uint32(e.SilentFor.Milliseconds()))
	frame = e.Electable.append(frame)
	frame = appendUint16s(frame, uint16(len(e.Inherited)))
	for _, set := range e.Inherited {
		frame = set.append(appendPadded(frame, set.ID, idLength))
	}
	return appendClaims(appendClaims(frame, e.Masters), e.OpenVotes)
}

func appendClaims(frame []byte, claims []Claim) []byte {
	frame = appendUint16s(frame, uint16(len(claims)))
	for _, claim := range claims {
		frame = order.AppendUint64(appendPadded(frame, claim.ID, idLength), claim.Epoch)
		frame = appendUint16s(frame, uint16(len(claim.Slots)))
		for _, r := range claim.Slots {
			frame = appendUint16s(frame, uint16(r.First), uint16(r.Last))
		}
	}
	return frame
}

func (e Electable) append(frame []byte) []byte {
	return appendIDs(append(order.AppendUint64(frame, e.Version), bits(e.Lossless)), e.Replicas)
}

func appendIDs(frame []byte, ids []string) []byte {
	frame = appendUint16s(frame, uint16(len(ids)))
	for _, id := range ids {
		frame = appendPadded(frame, id, idLength)
	}
	return frame
}

// bits packs flags into a byte, the first as the lowest bit.
func bits(flags ...bool) (packed byte) {
	for i, flag := range flags {
		if flag {
			packed |= 1 << i
		}
	}
	return packed
}

func appendPadded(frame []byte, text string, width int) []byte {
	frame = append(frame, make([]byte, width)...)
	copy(frame[len(frame)-width:], text)
	return frame
}

func appendUint16s(frame []byte, values ...uint16) []byte {
	for _, value := range values {
		frame = order.AppendUint16(frame, value)
	}
	return frame
}

func appendSlots(frame []byte, slots *slot.Set) []byte {
	for _, word := range slots {
		frame = binary.LittleEndian.AppendUint64(frame, word)
	}
	return frame
}
