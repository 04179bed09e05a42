package engine

import "fmt"

// Describe returns the client's line in CLIENT LIST, from its Status.
func (c *Client) Describe() string {
	status := c.Status()
	return fmt.Sprintf("id=%d addr=%v laddr=%v name=%s db=%d user=%s", c.ID, c.RemoteAddr, c.LocalAddr,
		status.Name, status.DB, status.User.Name())
}
