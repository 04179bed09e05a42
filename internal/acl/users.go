// Package acl holds users and their permissions, with Redis 7.0's rules, and
// answers the ACL command. The node and the proxy share it. It knows nothing of
// connections, and its only I/O is the ACL file.
//
// A connection keeps a *User. The user's rules are immutable and sit behind an
// atomic pointer, so a check takes no lock, and a change binds every connection
// from its next command.
package acl

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// DefaultName is the name of the user that new connections start as.
const DefaultName = "default"

// Redis's replies about authentication.
const (
	NoAuthError        = "NOAUTH Authentication required."
	WrongPasswordError = "WRONGPASS invalid username-password pair or user is disabled."
	// NoPasswordError answers the one-argument AUTH when the default user has NoPassword.
	NoPasswordError = "ERR AUTH <password> called without any password configured for the default user. " +
		"Are you sure your configuration is correct?"
)

// User is an identity. A nil *User may do anything, which suits internal clients.
type User struct {
	name    string
	rules   atomic.Pointer[rules]
	deleted atomic.Bool
}

func newUser(name string, r *rules) *User {
	user := &User{name: name}
	user.rules.Store(r)
	return user
}

// NewUser returns a user that belongs to no Users, made from rules such as Rules returns.
func NewUser(name string, words []string) (*User, error) {
	if err := checkName(name); err != nil {
		return nil, err
	}
	r, err := newRules(false).with(words, false)
	if err != nil {
		return nil, err
	}
	return newUser(name, r), nil
}

// Name returns the user's name, or "(superuser)" for nil.
func (u *User) Name() string {
	if u == nil {
		return "(superuser)"
	}
	return u.name
}

// Deleted reports whether the user was removed. It may then run nothing, and
// its connections should be closed.
func (u *User) Deleted() bool { return u != nil && u.deleted.Load() }

// NoPassword reports whether any password is accepted.
func (u *User) NoPassword() bool { return u.rules.Load().noPassword }

// Rules returns the rules that rebuild the user. Passwords appear as hashes.
func (u *User) Rules() []string { return u.rules.Load().describe() }

// Revision identifies a user's rules at one time. Two are equal only if the rules have not changed between them.
type Revision struct{ rules *rules }

// Revision returns that of the present rules.
func (u *User) Revision() Revision {
	if u == nil {
		return Revision{}
	}
	return Revision{u.rules.Load()}
}

// Users is a server's set of users. It is safe for concurrent use.
type Users struct {
	// Log records refusals, for ACL LOG.
	Log Log
	// File is the path of the ACL file, if there is one. Set it before first use.
	File string
	// OnChange, if set before first use, is called after users changed, with no
	// lock held. The server should then close the connections whose user is
	// Deleted, or holds a subscription that MayUseChannel now refuses.
	OnChange func()

	defaultUser *User
	saving      sync.Mutex

	mu              sync.RWMutex
	byName          map[string]*User
	openChannels    bool
	defaultPassword string
	passwordPinned  bool
}

// New returns a set that has only the default user, who may do anything and needs no password.
func New() *Users {
	users := &Users{}
	users.defaultUser = newUser(DefaultName, users.defaultRules())
	users.byName = map[string]*User{DefaultName: users.defaultUser}
	users.Log.SetMaxLength(defaultLogLength)
	return users
}

func (u *Users) defaultRules() *rules {
	r := newRules(true)
	r.enabled = true
	r.selectors[0].allKeys = true
	r.selectors[0].resetCommands(true)
	r.setOnlyPassword(u.defaultPassword)
	r.summarise()
	return r
}

// Default returns the default user. It is always the same pointer.
func (u *Users) Default() *User { return u.defaultUser }

// AuthRequired reports whether a new connection must authenticate before it may do anything.
func (u *Users) AuthRequired() bool {
	r := u.defaultUser.rules.Load()
	return !r.noPassword || !r.enabled
}

// Get returns the user with this name, or nil.
func (u *Users) Get(name string) *User {
	u.mu.RLock()
	defer u.mu.RUnlock()
	return u.byName[name]
}

// Authenticate returns the user if it exists, is enabled and has this password.
func (u *Users) Authenticate(name, password []byte) (user *User, ok bool) {
	hash := sha256.Sum256(password)
	if user = u.Get(string(name)); user == nil || !user.rules.Load().accepts(hash) {
		return nil, false
	}
	return user, true
}

// change runs edit under the lock, then tells the server.
func (u *Users) change(edit func() error) error {
	u.mu.Lock()
	err := edit()
	u.mu.Unlock()
	if err == nil && u.OnChange != nil {
		u.OnChange()
	}
	return err
}

// SetOpenChannels says whether new users start with every channel (acl-pubsub-default).
func (u *Users) SetOpenChannels(open bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.openChannels = open
}

// SetDefaultPassword gives the default user this one password, or none if it is empty (requirepass).
func (u *Users) SetDefaultPassword(password string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.defaultPassword = password
	r := u.defaultUser.rules.Load().clone()
	r.setOnlyPassword(password)
	u.defaultUser.rules.Store(r)
}

// PinDefaultPassword says whether the password of SetDefaultPassword outranks those that Replace's lines give the default user.
func (u *Users) PinDefaultPassword(pinned bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.passwordPinned = pinned
}

func checkName(name string) error {
	if name == "" {
		return errors.New("Usernames can't be empty")
	}
	if hasSeparator(name) {
		return errors.New("Usernames can't contain spaces or null characters")
	}
	return nil
}

// SetUser applies all of the rules or none to a user, creating it if needed.
// The error is Redis's, without "ERR".
func (u *Users) SetUser(name string, words []string) error {
	if err := checkName(name); err != nil {
		return err
	}
	return u.change(func() error {
		current := newRules(u.openChannels)
		if user := u.byName[name]; user != nil {
			current = user.rules.Load()
		}
		next, err := current.with(words, u.openChannels)
		if err == nil {
			u.store(name, next)
		}
		return err
	})
}

func (u *Users) store(name string, r *rules) {
	if user := u.byName[name]; user != nil {
		user.rules.Store(r)
	} else {
		u.byName[name] = newUser(name, r)
	}
}

func (u *Users) remove(user *User) {
	user.deleted.Store(true)
	user.rules.Store(newRules(false))
	delete(u.byName, user.name)
}

// Delete removes users and counts those that existed. The error is Redis's, without "ERR".
func (u *Users) Delete(names ...string) (count int, err error) {
	if slices.Contains(names, DefaultName) {
		return 0, errors.New("The 'default' user cannot be removed")
	}
	err = u.change(func() error {
		for _, name := range names {
			if user := u.byName[name]; user != nil {
				u.remove(user)
				count++
			}
		}
		return nil
	})
	return count, err
}

// all returns the users in order of name.
func (u *Users) all() []*User {
	u.mu.RLock()
	defer u.mu.RUnlock()
	return slices.SortedFunc(maps.Values(u.byName), func(a, b *User) int { return strings.Compare(a.name, b.name) })
}

// List returns a line "user NAME RULE..." for each user, as ACL LIST and the
// ACL file have them. Passwords appear as hashes.
func (u *Users) List() []string {
	var lines []string
	for _, user := range u.all() {
		lines = append(lines, "user "+user.name+" "+strings.Join(user.Rules(), " "))
	}
	return lines
}

// Replace makes the users exactly those of lines, in the format of List, or
// changes nothing. Blank lines and comments are skipped. Connections stay with
// the users that remain. If the lines leave out the default user, it may do
// anything, under the password of SetDefaultPassword. An error starts with the
// number of the line at fault.
func (u *Users) Replace(lines []string) error {
	return u.change(func() error {
		parsed := map[string]*rules{}
		for index, line := range lines {
			if err := u.parseLine(line, parsed); err != nil {
				return fmt.Errorf("%d: %w", index+1, err)
			}
		}
		if parsed[DefaultName] == nil {
			parsed[DefaultName] = u.defaultRules()
		} else if u.passwordPinned {
			parsed[DefaultName].setOnlyPassword(u.defaultPassword)
		}
		for name, user := range u.byName {
			if parsed[name] == nil {
				u.remove(user)
			}
		}
		for name, r := range parsed {
			u.store(name, r)
		}
		return nil
	})
}

func (u *Users) parseLine(line string, parsed map[string]*rules) (err error) {
	words := splitWords(line)
	switch {
	case len(words) == 0 || words[0][0] == '#':
		return nil
	case len(words) < 2 || !strings.EqualFold(words[0], "user"):
		return errors.New(`the line should start with "user" and a name`)
	case parsed[words[1]] != nil:
		return fmt.Errorf("the user '%s' is defined twice", words[1])
	}
	parsed[words[1]], err = newRules(u.openChannels).with(words[2:], u.openChannels)
	return err
}
