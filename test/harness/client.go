package harness

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"shoal/internal/resp"
)

// Client is one raw RESP connection: no pooling, retries or redirects. It is
// for one goroutine, except that one may send while another receives.
//
// A command's arguments are strings, byte slices, string slices (which are
// spread) or anything else that fmt.Sprint can print.
type Client struct {
	// Conn and Reader are there for tests that need bytes or frames.
	Conn   net.Conn
	Reader *resp.Reader
	// Timeout bounds each send and each receive.
	Timeout time.Duration

	t testing.TB
}

// Connect connects to address, until the test ends.
func Connect(t testing.TB, address string) *Client {
	t.Helper()
	return ConnectTLS(t, address, nil)
}

// Dial connects to address. The client belongs to no test, so only its Try
// methods may be used, and the caller closes it.
func Dial(address string, timeout time.Duration) (*Client, error) {
	conn, err := net.DialTimeout("tcp", address, timeout)
	if err != nil {
		return nil, err
	}
	return &Client{Conn: conn, Reader: resp.NewReader(conn), Timeout: timeout}, nil
}

// Close closes the connection.
func (c *Client) Close() { c.Conn.Close() }

// Do runs a command and returns its reply, which may be an error reply.
func (c *Client) Do(args ...any) resp.Value {
	c.t.Helper()
	reply, err := c.TryDo(args...)
	if err != nil {
		c.t.Fatalf("%s on %s: %v", describe(args), c.Conn.RemoteAddr(), err)
	}
	return reply
}

// Must is Do, but fails the test on an error reply.
func (c *Client) Must(args ...any) resp.Value {
	c.t.Helper()
	reply := c.Do(args...)
	if err := reply.Err(); err != nil {
		c.t.Fatalf("%s on %s: %v", describe(args), c.Conn.RemoteAddr(), err)
	}
	return reply
}

// Expect runs a command and fails the test unless the reply prints as want (see
// resp.Value.String): `+OK`, `7`, `"text"`, `nil`, `["a" 1]`, `-ERR syntax error`.
// A want that ends in "..." matches any reply that starts with the rest.
func (c *Client) Expect(want string, args ...any) {
	c.t.Helper()
	if err := match(c.Do(args...), want); err != nil {
		c.t.Fatalf("%s on %s: %v", describe(args), c.Conn.RemoteAddr(), err)
	}
}

// Await repeats a command until its reply matches want, as in Expect.
func (c *Client) Await(want string, args ...any) {
	c.t.Helper()
	Eventually(c.t, func() error {
		if err := match(c.Do(args...), want); err != nil {
			return fmt.Errorf("%s on %s: %w", describe(args), c.Conn.RemoteAddr(), err)
		}
		return nil
	})
}

// Send sends a command without waiting for its reply.
func (c *Client) Send(args ...any) {
	c.t.Helper()
	c.SendRaw(string(Encode(nil, args...)))
}

// SendRaw sends bytes as they are.
func (c *Client) SendRaw(data string) {
	c.t.Helper()
	if err := c.TrySendRaw([]byte(data)); err != nil {
		c.t.Fatal(err)
	}
}

// Receive returns the next reply or pushed message.
func (c *Client) Receive() resp.Value {
	c.t.Helper()
	reply, err := c.TryReceive()
	if err != nil {
		c.t.Fatalf("receiving from %s: %v", c.Conn.RemoteAddr(), err)
	}
	return reply
}

// ExpectNext receives a reply or message that must match want, as in Expect.
func (c *Client) ExpectNext(want string) {
	c.t.Helper()
	if err := match(c.Receive(), want); err != nil {
		c.t.Fatalf("receiving from %s: %v", c.Conn.RemoteAddr(), err)
	}
}

// ExpectClosed fails the test unless the server closes the connection with nothing more to say.
func (c *Client) ExpectClosed() {
	c.t.Helper()
	reply, err := c.TryReceive()
	if err == nil {
		c.t.Fatalf("got %v from %s, want the connection closed", reply, c.Conn.RemoteAddr())
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatalf("%s has not closed the connection after %v", c.Conn.RemoteAddr(), c.Timeout)
	}
}

// Pipeline runs count commands, the i-th given by command(i), in batches. Any
// error reply fails the test. It is the quick way to load data.
func (c *Client) Pipeline(count int, command func(i int) []any) {
	c.t.Helper()
	const batch = 1000
	var buf []byte
	for first := 0; first < count; first += batch {
		end := min(first+batch, count)
		buf = buf[:0]
		for i := first; i < end; i++ {
			buf = Encode(buf, command(i)...)
		}
		c.SendRaw(string(buf))
		for i := first; i < end; i++ {
			if reply, err := c.TryReceive(); err != nil || reply.Err() != nil {
				c.t.Fatalf("pipelined command %d on %s: reply %v, error %v", i, c.Conn.RemoteAddr(), reply, err)
			}
		}
	}
}

// Info returns the fields of INFO.
func (c *Client) Info(sections ...string) map[string]string {
	c.t.Helper()
	return Fields(c.Must("INFO", sections).Text)
}

// TryDo is Do, but returns a failure of the connection as an error.
func (c *Client) TryDo(args ...any) (resp.Value, error) {
	if err := c.TrySendRaw(Encode(nil, args...)); err != nil {
		return resp.Value{}, err
	}
	return c.TryReceive()
}

// TrySendRaw is SendRaw, but returns a failure as an error.
func (c *Client) TrySendRaw(data []byte) error {
	if err := c.Conn.SetWriteDeadline(time.Now().Add(c.Timeout)); err != nil {
		return err
	}
	_, err := c.Conn.Write(data)
	return err
}

// TryReceive is Receive, but returns a failure as an error. After a timeout it may be tried again.
func (c *Client) TryReceive() (resp.Value, error) {
	if err := c.Conn.SetReadDeadline(time.Now().Add(c.Timeout)); err != nil {
		return resp.Value{}, err
	}
	return c.Reader.ReadValue()
}

// Encode appends a command to dst.
func Encode(dst []byte, args ...any) []byte { return resp.AppendCommandStrings(dst, words(args)...) }

// Fields parses the "name:value" lines of INFO or CLUSTER INFO.
func Fields(text string) map[string]string {
	fields := map[string]string{}
	for line := range strings.Lines(text) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok {
			fields[name] = value
		}
	}
	return fields
}

func words(args []any) []string {
	texts := make([]string, 0, len(args))
	for _, arg := range args {
		switch arg := arg.(type) {
		case string:
			texts = append(texts, arg)
		case []byte:
			texts = append(texts, string(arg))
		case []string:
			texts = append(texts, arg...)
		default:
			texts = append(texts, fmt.Sprint(arg))
		}
	}
	return texts
}

func describe(args []any) string { return fmt.Sprintf("%.200s", strings.Join(words(args), " ")) }

func match(reply resp.Value, want string) error {
	got := reply.String()
	if prefix, open := strings.CutSuffix(want, "..."); got == want || open && strings.HasPrefix(got, prefix) {
		return nil
	}
	return fmt.Errorf("got %.2000s, want %.2000s", got, want)
}
