package transport

// Once the secret is proved, each direction is a series of records: a length of
// two bytes, then that many bytes of AES-256-GCM under the direction's key. The
// nonce counts the records, so none can be altered, repeated or left out unnoticed.

import (
	"bufio"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"slices"
)

// recordPayload is the most bytes that one record carries.
const recordPayload = 32 << 10

// sealedConn allows one reader and one writer at a time.
type sealedConn struct {
	net.Conn
	input   *bufio.Reader
	out, in direction
	unread  []byte // what is left of the last record
}

type direction struct {
	cipher.AEAD
	records uint64
	nonce   [12]byte
	buffer  []byte
}

func seal(conn net.Conn, sendKey, receiveKey []byte) (net.Conn, error) {
	sealed := &sealedConn{Conn: conn, input: bufio.NewReader(conn)}
	return sealed, errors.Join(sealed.out.setKey(sendKey), sealed.in.setKey(receiveKey))
}

func (d *direction) setKey(key []byte) error {
	block, err := aes.NewCipher(key)
	if err == nil {
		d.AEAD, err = cipher.NewGCM(block)
	}
	return err
}

func (d *direction) nextNonce() []byte {
	d.records++
	binary.BigEndian.PutUint64(d.nonce[:], d.records)
	return d.nonce[:]
}

func (c *sealedConn) Write(data []byte) (written int, err error) {
	out := &c.out
	for payload := range slices.Chunk(data, recordPayload) {
		out.buffer = binary.BigEndian.AppendUint16(out.buffer[:0], uint16(len(payload)+out.Overhead()))
		out.buffer = out.Seal(out.buffer, out.nextNonce(), payload, nil)
		if _, err := c.Conn.Write(out.buffer); err != nil {
			return written, err
		}
		written += len(payload)
	}
	return written, nil
}

func (c *sealedConn) Read(buffer []byte) (int, error) {
	for len(c.unread) == 0 {
		if err := c.readRecord(); err != nil {
			return 0, err
		}
	}
	count := copy(buffer, c.unread)
	c.unread = c.unread[count:]
	return count, nil
}

func (c *sealedConn) readRecord() error {
	prefix, err := c.input.Peek(2)
	if err != nil {
		return err
	}
	in, length := &c.in, len(prefix)+int(binary.BigEndian.Uint16(prefix))
	in.buffer = slices.Grow(in.buffer[:0], length)[:length]
	if _, err := io.ReadFull(c.input, in.buffer); err != nil {
		return err
	}
	record := in.buffer[len(prefix):]
	if c.unread, err = in.Open(record[:0], in.nextNonce(), record, nil); err != nil {
		return errors.New("a record was changed on its way, or does not come from the peer")
	}
	return nil
}
