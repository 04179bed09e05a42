package api

import "time"

// Role says what a caller may do.
type Role string

// The roles.
const (
	Admin    Role = "admin"     // May do everything.
	ReadOnly Role = "read-only" // May look at the cluster and its keys, and preview plans.
)

// Session says who is calling.
type Session struct {
	// LoginRequired is set once the dashboard has an account.
	LoginRequired bool `json:"login_required"`
	// Name is the account's, or "token " and the token's. It is empty while no login is required.
	Name string `json:"name,omitempty"`
	// Role is empty for a caller who has yet to log in.
	Role Role `json:"role,omitempty"`
}

// Login starts a session.
type Login struct {
	Name     string `json:"name"`
	Password string `json:"password"`
}

// PasswordChange replaces the caller's own password.
type PasswordChange struct {
	Current string `json:"current"`
	New     string `json:"new"`
}

// Account is somebody who may log in.
type Account struct {
	Name string `json:"name"`
	Role Role   `json:"role"`
	// Password is only ever sent to the dashboard. Left out, an account keeps the one that it has.
	Password  string    `json:"password,omitempty"`
	CreatedAt time.Time `json:"created_at,omitzero"`
}

// Token lets a script call the API.
type Token struct {
	Name string `json:"name"`
	Role Role   `json:"role"`
	// Secret is given once, when the token is made.
	Secret    string    `json:"secret,omitempty"`
	CreatedBy string    `json:"created_by,omitempty"`
	CreatedAt time.Time `json:"created_at,omitzero"`
}
