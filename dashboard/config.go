package dashboard

import (
	"fmt"

	"shoal/dashboard/access"
	"shoal/dashboard/nodes"
	"shoal/internal/certificates"
	"shoal/internal/topology"
)

// minAdminTokenBytes is high because guesses at a token are not counted, as those at a password are.
const minAdminTokenBytes = 20

// Config is what `shoal dashboard` is told.
type Config struct {
	// Dir holds the embedded etcd's data, and backups.
	Dir string
	// HTTP is the HOST:PORT to serve on.
	HTTP string
	// Etcd names an outside etcd. Without endpoints, one is embedded on EtcdListen.
	Etcd       topology.Config
	EtcdListen string
	// PrivateNetwork lets the embedded etcd listen beyond loopback although it asks its clients for nothing.
	PrivateNetwork bool
	// Seeds are the addresses of nodes: of a cluster to adopt, or spares.
	Seeds []string
	Nodes nodes.Credentials
	// TLS has the files for HTTPS. NodeTLS uses them to dial the nodes, and EtcdTLS to dial etcd and, if that is
	// embedded, to serve it.
	TLS              certificates.Settings
	NodeTLS, EtcdTLS bool
	// AdminPassword, if it is not empty, is set as the password of the account "admin".
	AdminPassword string
	// AdminToken, if it is not empty, is accepted as an admin's token. It is not stored.
	AdminToken string
	// Create are the addresses of nodes to form a cluster of, if there has never been one, with CreateReplicas
	// for each shard.
	Create         []string
	CreateReplicas int
	// Launcher is the URL at which `shoal up` starts nodes on request, if it started this dashboard.
	Launcher string
}

// check reports flags that cannot work.
func (c Config) check() error {
	for _, address := range c.Create {
		if err := nodes.CheckAddress(address); err != nil {
			return fmt.Errorf("--create: %w", err)
		}
	}
	if err := c.checkCreation(); err != nil {
		return err
	}
	if c.AdminToken != "" && (c.AdminPassword == "" || len(c.AdminToken) < minAdminTokenBytes) {
		return fmt.Errorf("--admin-token needs --admin-password, which turns logging in on, and at least %d characters", minAdminTokenBytes)
	}
	for _, seed := range c.Seeds {
		if err := nodes.CheckAddress(seed); err != nil {
			return fmt.Errorf("--seed: %w", err)
		}
	}
	if err := access.CheckPassword(c.AdminPassword); c.AdminPassword != "" && err != nil {
		return fmt.Errorf("--admin-password: %w", err)
	}
	if user := c.Etcd.User; len(c.Etcd.Endpoints) == 0 && c.Etcd.Password != "" && user != "" && user != topology.DefaultUser {
		return fmt.Errorf("--etcd-user is %q, but the embedded etcd has only %q: leave it out, or name an outside etcd with --etcd", user, topology.DefaultUser)
	}
	return nil
}
