package transport

// The two ends of a bus link prove the cluster's secret without sending it:
//
//	dialler  → "SHLS", version, 32 random bytes
//	acceptor → "SHLS", version, 32 random bytes
//	dialler  → its proof
//	acceptor → its proof, or zeros to say that the dialler's was wrong
//
// Each proof, and the key of each direction, is an HMAC-SHA256 of a label of its
// own and both greetings. So none can be replayed on another connection or
// reflected at its maker. The dialler goes first, so that a stranger who merely
// connects gets nothing to test guesses against. What follows is sealed: a
// stranger who relays a whole handshake between two members can add nothing to it.

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
)

const (
	greetingMark    = "SHLS"
	greetingVersion = 1
	nonceLength     = 32

	diallerProof  = "dialler's proof"
	acceptorProof = "acceptor's proof"
	diallerKey    = "dialler's key"
	acceptorKey   = "acceptor's key"
)

var errWrongSecret = errors.New("the peer has another cluster-secret: give every node the same one")

// A session derives the values of one connection.
type session struct {
	secret    string
	greetings []byte // the dialler's, then the acceptor's
}

func (s session) derive(label string) []byte {
	mac := hmac.New(sha256.New, []byte(s.secret))
	mac.Write([]byte(label))
	mac.Write(s.greetings)
	return mac.Sum(nil)
}

// offerSecret is the dialler's side.
func offerSecret(conn net.Conn, secret string) (net.Conn, error) {
	ours, theirs := newGreeting(), make([]byte, len(greetingMark)+1+nonceLength)
	if err := exchange(conn, ours, theirs); err != nil {
		return nil, fmt.Errorf("the peer did not take up the offer of a cluster-secret, so it may have none: %w", err)
	}
	if err := checkGreeting(theirs); err != nil {
		return nil, err
	}
	s, proof := session{secret, slices.Concat(ours, theirs)}, make([]byte, sha256.Size)
	if err := exchange(conn, s.derive(diallerProof), proof); err != nil {
		return nil, fmt.Errorf("the peer did not prove the cluster-secret: %w", err)
	}
	if !hmac.Equal(proof, s.derive(acceptorProof)) {
		return nil, errWrongSecret
	}
	return seal(conn, s.derive(diallerKey), s.derive(acceptorKey))
}

// demandSecret is the acceptor's side. The dialler may prove any of secrets.
func demandSecret(conn net.Conn, secrets []string) (*BusConn, error) {
	ours, theirs, proof := newGreeting(), make([]byte, len(greetingMark)+1+nonceLength), make([]byte, sha256.Size)
	if _, err := io.ReadFull(conn, theirs); err != nil {
		return nil, fmt.Errorf("the peer did not finish its greeting: %w", err)
	}
	if len(secrets) == 0 {
		return nil, errors.New("the peer has a cluster-secret and this node has none: give every node the same one")
	}
	if err := checkGreeting(theirs); err != nil {
		_, _ = conn.Write(ours) // which tells a later version what this one speaks
		return nil, err
	}
	if err := exchange(conn, ours, proof); err != nil {
		return nil, fmt.Errorf("the peer did not prove the cluster-secret: %w", err)
	}
	for _, secret := range secrets {
		s := session{secret, slices.Concat(theirs, ours)}
		if !hmac.Equal(proof, s.derive(diallerProof)) {
			continue
		}
		if _, err := conn.Write(s.derive(acceptorProof)); err != nil {
			return nil, err
		}
		sealed, err := seal(conn, s.derive(acceptorKey), s.derive(diallerKey))
		return &BusConn{sealed, secret}, err
	}
	_, _ = conn.Write(make([]byte, sha256.Size)) // only so that the dialler can log the reason
	return nil, errWrongSecret
}

func newGreeting() []byte {
	nonce := make([]byte, nonceLength)
	rand.Read(nonce)
	return slices.Concat([]byte(greetingMark), []byte{greetingVersion}, nonce)
}

func checkGreeting(greeting []byte) error {
	switch mark, version := greeting[:len(greetingMark)], greeting[len(greetingMark)]; {
	case string(mark) != greetingMark:
		return errors.New("the peer is not a Shoal node's bus port")
	case version != greetingVersion:
		return fmt.Errorf("the peer proves the cluster-secret by version %d, and this node by version %d: upgrade the older", version, greetingVersion)
	}
	return nil
}

// exchange sends request and then fills answer.
func exchange(conn net.Conn, request, answer []byte) error {
	_, err := conn.Write(request)
	if err == nil {
		_, err = io.ReadFull(conn, answer)
	}
	return err
}
