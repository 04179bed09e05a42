// Package access decides who is calling the dashboard. It owns the accounts and tokens, which are kept in etcd
// as hashes, and this dashboard's sessions and counts of failed logins, which are kept in memory. It knows
// nothing of HTTP.
package access

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"log/slog"
	"regexp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/bcrypt"

	"shoal/dashboard/api"
	"shoal/internal/topology"
)

const (
	// maxEntries bounds the accounts, and the tokens.
	maxEntries       = 200
	minPasswordBytes = 8
	maxPasswordBytes = 72 // bcrypt reads no further.
	// firstAdmin is the account that a dashboard can be given a password for at its start.
	firstAdmin    = "admin"
	retryInterval = 200 * time.Millisecond
)

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._@-]{0,63}$`)

// entry is an account with the bcrypt hash of its password, or a token with the SHA-256 of its secret.
type entry struct {
	Name      string    `json:"name"`
	Role      api.Role  `json:"role"`
	Hash      string    `json:"hash"`
	CreatedBy string    `json:"created_by,omitempty"`
	CreatedAt time.Time `json:"created_at"`
}

// roster is the stored form.
type roster struct {
	// Changes counts the edits. It is 0 only if etcd has no record.
	Changes  int64   `json:"changes"`
	Accounts []entry `json:"accounts"`
	Tokens   []entry `json:"tokens"`
}

func indexOf(entries []entry, name string) int {
	return slices.IndexFunc(entries, func(e entry) bool { return e.Name == name })
}

// Gate is one dashboard's knowledge of who may call. It is safe for concurrent use, and goes on answering
// from what it last read while etcd is down.
type Gate struct {
	store         *topology.Store
	adminPassword string

	changing sync.Mutex // Held from reading or writing etcd until known has the result.
	known    atomic.Pointer[roster]

	mutex    sync.Mutex // Guards sessions and attempts.
	sessions map[string]session
	attempts map[string]*attempts
	// hashing bounds the cores that logins take.
	hashing chan struct{}
}

// New returns a gate that has not read etcd yet. If adminPassword is not empty, the first reading makes
// "admin" an admin with that password, which is also the way back in after a password has been lost.
func New(store *topology.Store, adminPassword string) *Gate {
	return &Gate{
		store: store, adminPassword: adminPassword,
		sessions: map[string]session{}, attempts: map[string]*attempts{}, hashing: make(chan struct{}, 2),
	}
}

func (g *Gate) record() topology.Record[roster] {
	return topology.NewRecord[roster](g.store, "accounts", 1)
}

// Run follows etcd until ctx ends.
func (g *Gate) Run(ctx context.Context) {
	// The watch is only a signal: its value may be older than our own last change.
	g.record().Watch(ctx, func(roster, bool) {
		for failures := 0; ctx.Err() == nil; failures++ {
			err := g.change(ctx, func(*roster) error { return nil })
			if err == nil {
				return
			} else if failures == 0 && ctx.Err() == nil {
				slog.Warn("cannot read the accounts; will keep trying", "error", err)
			}
			time.Sleep(retryInterval)
		}
	})
}

// Load returns nil once the accounts have been read. Until then, that Locked is false means nothing.
func (g *Gate) Load(ctx context.Context) error {
	if g.known.Load() != nil {
		return nil
	}
	if _, _, err := g.record().Get(ctx); err != nil { // Callers do not queue up for an etcd that is down.
		return err
	}
	return g.change(ctx, func(*roster) error { return nil })
}

// Locked reports whether there is known to be an account, so that callers must log in.
func (g *Gate) Locked() bool { return len(g.roster().Accounts) > 0 }

func (g *Gate) roster() roster {
	if known := g.known.Load(); known != nil {
		return *known
	}
	return roster{}
}

// change edits the record. If etcd has lost it, what was last known is put back, so that the loss opens no door.
func (g *Gate) change(ctx context.Context, edit func(*roster) error) error {
	g.changing.Lock()
	defer g.changing.Unlock()
	stored, err := g.record().Update(ctx, func(r *roster) error {
		if known := g.roster(); r.Changes == 0 {
			*r = roster{Changes: known.Changes, Accounts: slices.Clone(known.Accounts), Tokens: slices.Clone(known.Tokens)}
		}
		if g.known.Load() == nil && g.adminPassword != "" {
			if err := r.ensureAdmin(g.adminPassword); err != nil {
				return err
			}
		}
		return edit(r)
	})
	if err == nil {
		g.known.Store(&stored)
	}
	return err
}

func (r *roster) ensureAdmin(password string) error {
	if index := indexOf(r.Accounts, firstAdmin); index >= 0 && r.Accounts[index].Role == api.Admin && matches(r.Accounts[index].Hash, password) {
		return nil
	}
	hash, err := hashPassword(password)
	if err != nil {
		return err
	}
	return r.setAccount(firstAdmin, api.Admin, hash)
}

// CheckPassword reports a password that cannot be set.
func CheckPassword(password string) error {
	if len(password) < minPasswordBytes || len(password) > maxPasswordBytes {
		return api.Errorf(api.Invalid, "a password must have from %d to %d bytes", minPasswordBytes, maxPasswordBytes)
	}
	return nil
}

func hashPassword(password string) (string, error) {
	if err := CheckPassword(password); err != nil {
		return "", err
	}
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.DefaultCost)
	return string(hash), err
}

func matches(hash, password string) bool {
	return len(password) <= maxPasswordBytes && bcrypt.CompareHashAndPassword([]byte(hash), []byte(password)) == nil
}

func digest(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

func checkEntry(name string, role api.Role) error {
	if !validName.MatchString(name) {
		return api.Errorf(api.Invalid, "a name has up to 64 letters, digits and . _ @ -, and starts with a letter or digit")
	}
	if role != api.Admin && role != api.ReadOnly {
		return api.Errorf(api.Invalid, "role must be %s or %s", api.Admin, api.ReadOnly)
	}
	return nil
}

// Accounts returns the accounts, without their passwords.
func (g *Gate) Accounts() []api.Account {
	accounts := []api.Account{}
	for _, e := range g.roster().Accounts {
		accounts = append(accounts, api.Account{Name: e.Name, Role: e.Role, CreatedAt: e.CreatedAt})
	}
	return accounts
}

// SetAccount adds an account or changes one. A new password ends the account's sessions.
func (g *Gate) SetAccount(ctx context.Context, account api.Account) error {
	var hash string
	err := checkEntry(account.Name, account.Role)
	if err == nil && account.Password != "" {
		hash, err = hashPassword(account.Password)
	}
	if err != nil {
		return err
	}
	return g.change(ctx, func(r *roster) error { return r.setAccount(account.Name, account.Role, hash) })
}

func (r *roster) setAccount(name string, role api.Role, hash string) error {
	index := indexOf(r.Accounts, name)
	switch {
	case index >= 0:
	case hash == "":
		return api.Errorf(api.Invalid, "a new account needs a password")
	case len(r.Accounts) >= maxEntries:
		return api.Errorf(api.Refused, "there are %d accounts already: remove one first", maxEntries)
	default:
		index, r.Accounts = len(r.Accounts), append(r.Accounts, entry{Name: name, CreatedAt: time.Now().UTC()})
	}
	if r.Accounts[index].Role = role; hash != "" {
		r.Accounts[index].Hash = hash
	}
	return r.finishEdit()
}

func (r *roster) finishEdit() error {
	r.Changes++
	if len(r.Accounts) == 0 {
		r.Tokens = nil
	} else if !slices.ContainsFunc(r.Accounts, func(e entry) bool { return e.Role == api.Admin }) {
		return api.Errorf(api.Refused, "no account would be an admin: add one that is, first")
	}
	return nil
}

// RemoveAccount removes an account. With the last one go the tokens, and the need to log in.
func (g *Gate) RemoveAccount(ctx context.Context, name string) error {
	return g.change(ctx, func(r *roster) error { return r.remove(&r.Accounts, "account", name) })
}

func (r *roster) remove(entries *[]entry, kind, name string) error {
	index := indexOf(*entries, name)
	if index < 0 {
		return api.Errorf(api.NotFound, "there is no %s %q", kind, name)
	}
	*entries = slices.Delete(*entries, index, index+1)
	return r.finishEdit()
}

// Tokens returns the tokens, without their secrets.
func (g *Gate) Tokens() []api.Token {
	tokens := []api.Token{}
	for _, e := range g.roster().Tokens {
		tokens = append(tokens, api.Token{Name: e.Name, Role: e.Role, CreatedBy: e.CreatedBy, CreatedAt: e.CreatedAt})
	}
	return tokens
}

// MakeToken returns a new token with its secret, which is not kept.
func (g *Gate) MakeToken(ctx context.Context, name string, role api.Role, maker string) (api.Token, error) {
	if err := checkEntry(name, role); err != nil {
		return api.Token{}, err
	}
	token := api.Token{Name: name, Role: role, Secret: "shoal_" + rand.Text(), CreatedBy: maker, CreatedAt: time.Now().UTC()}
	return token, g.change(ctx, func(r *roster) error {
		switch {
		case len(r.Accounts) == 0:
			return api.Errorf(api.Refused, "this dashboard asks for no login, so a token would mean nothing: add an account first")
		case indexOf(r.Tokens, name) >= 0:
			return api.Errorf(api.Conflict, "there is a token %q already: revoke it, or choose another name", name)
		case len(r.Tokens) >= maxEntries:
			return api.Errorf(api.Refused, "there are %d tokens already: revoke one first", maxEntries)
		}
		r.Tokens = append(r.Tokens, entry{Name: name, Role: role, Hash: digest(token.Secret), CreatedBy: maker, CreatedAt: token.CreatedAt})
		return r.finishEdit()
	})
}

// RevokeToken removes a token.
func (g *Gate) RevokeToken(ctx context.Context, name string) error {
	return g.change(ctx, func(r *roster) error { return r.remove(&r.Tokens, "token", name) })
}

// TokenHolder returns who has this secret. The role is empty if it is no token's.
func (g *Gate) TokenHolder(secret string) (name string, role api.Role) {
	hash := digest(secret) // The time that comparing takes tells only of the hash.
	for _, token := range g.roster().Tokens {
		if token.Hash == hash {
			return "token " + token.Name, token.Role
		}
	}
	return "", ""
}
