package access

// A login is counted before its password is checked, so that guesses made at once are limited like guesses made
// in turn; a right password takes its count back. Both the caller's address and the account's name have a limit,
// the name's higher, so that one address cannot shut an account's owner out.

import (
	"context"
	"crypto/rand"
	"maps"
	"net/netip"
	"time"

	"shoal/dashboard/api"
)

// SessionTime is how long a login lasts.
const SessionTime = 12 * time.Hour

const (
	sessionsPerAccount = 32
	attemptWindow      = time.Minute
	attemptsPerAddress = 5
	attemptsPerName    = 20
	// maxCounted bounds the addresses and names whose attempts are remembered.
	maxCounted = 10000
)

type session struct {
	name string
	// hash is the account's at the login. The session ends when that changes.
	hash    string
	expires time.Time
}

type attempts struct {
	count int
	until time.Time
}

// Login checks a password that came from address, and returns the secret of a new session.
func (g *Gate) Login(ctx context.Context, address string, login api.Login) (secret string, err error) {
	refund, err := g.countAttempt(time.Now(), address, login.Name)
	if err != nil {
		return "", err
	}
	select {
	case g.hashing <- struct{}{}:
		defer func() { <-g.hashing }()
	case <-ctx.Done():
		return "", ctx.Err()
	}
	// An unknown name is checked against another's hash, so that it takes as long as a wrong password.
	accounts := g.roster().Accounts
	index := indexOf(accounts, login.Name)
	if len(accounts) == 0 || !matches(accounts[max(0, index)].Hash, login.Password) || index < 0 {
		return "", api.Errorf(api.Unauthorized, "the name or the password is wrong")
	}
	refund()
	return g.startSession(accounts[index]), nil
}

func (g *Gate) countAttempt(now time.Time, address, name string) (refund func(), err error) {
	if ip, err := netip.ParseAddr(address); err == nil && ip.Unmap().Is6() {
		address = netip.PrefixFrom(ip, 64).Masked().String() // One machine may have all of these.
	}
	limits := map[string]int{"address " + address: attemptsPerAddress, "name " + digest(name): attemptsPerName}
	g.mutex.Lock()
	defer g.mutex.Unlock()
	maps.DeleteFunc(g.attempts, func(_ string, made *attempts) bool { return now.After(made.until) })
	for key, limit := range limits {
		if made := g.attempts[key]; made != nil && made.count >= limit || made == nil && len(g.attempts) >= maxCounted {
			return nil, api.Errorf(api.TooManyRequests, "too many failed logins: try again in a minute")
		}
	}
	var counted []*attempts
	for key := range limits {
		if g.attempts[key] == nil {
			g.attempts[key] = &attempts{until: now.Add(attemptWindow)}
		}
		g.attempts[key].count++
		counted = append(counted, g.attempts[key])
	}
	return func() {
		g.mutex.Lock()
		defer g.mutex.Unlock()
		for _, made := range counted {
			made.count--
		}
	}, nil
}

func (g *Gate) startSession(account entry) (secret string) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	now, count, oldest := time.Now(), 0, ""
	for key, other := range g.sessions {
		if now.After(other.expires) {
			delete(g.sessions, key)
		} else if other.name == account.Name {
			if count++; oldest == "" || other.expires.Before(g.sessions[oldest].expires) {
				oldest = key
			}
		}
	}
	if count >= sessionsPerAccount {
		delete(g.sessions, oldest)
	}
	secret = rand.Text()
	g.sessions[digest(secret)] = session{name: account.Name, hash: account.Hash, expires: now.Add(SessionTime)}
	return secret
}

// SessionHolder returns who has this session, and their role as of now. It is empty if the session has ended.
func (g *Gate) SessionHolder(secret string) (name string, role api.Role) {
	g.mutex.Lock()
	held := g.sessions[digest(secret)]
	g.mutex.Unlock()
	accounts := g.roster().Accounts
	if index := indexOf(accounts, held.name); index >= 0 && accounts[index].Hash == held.hash && time.Now().Before(held.expires) {
		return held.name, accounts[index].Role
	}
	return "", ""
}

// ChangePassword gives a session's account a new password, unless the account has gone or got another since the login.
func (g *Gate) ChangePassword(ctx context.Context, secret, password string) error {
	hash, err := hashPassword(password)
	if err != nil {
		return err
	}
	g.mutex.Lock()
	held := g.sessions[digest(secret)]
	g.mutex.Unlock()
	return g.change(ctx, func(r *roster) error {
		index := indexOf(r.Accounts, held.name)
		if index < 0 || r.Accounts[index].Hash != held.hash {
			return api.Errorf(api.Unauthorized, "the account was changed meanwhile: log in again")
		}
		r.Accounts[index].Hash = hash
		return r.finishEdit()
	})
}

// Logout ends a session.
func (g *Gate) Logout(secret string) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	delete(g.sessions, digest(secret))
}
