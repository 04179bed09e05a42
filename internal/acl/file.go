package acl

import (
	"errors"
	"fmt"

	"shoal/internal/textfile"
)

var errNoFile = errors.New("This Redis instance is not configured to use an ACL file. " +
	"You may want to specify users via the ACL SETUSER command and then issue a CONFIG REWRITE " +
	"(assuming you have a Redis configuration file set) in order to store users in the Redis configuration.")

// Load replaces the users with those in File, or changes nothing.
func (u *Users) Load() error {
	if u.File == "" {
		return errNoFile
	}
	text, err := textfile.Read(u.File)
	if err != nil {
		return fmt.Errorf("Error loading ACLs: %w", err)
	}
	if err := u.Replace(text.Lines); err != nil {
		return fmt.Errorf("%s:%w. No user was changed", u.File, err)
	}
	return nil
}

// Save replaces File with the present users.
func (u *Users) Save() error {
	if u.File == "" {
		return errNoFile
	}
	u.saving.Lock()
	defer u.saving.Unlock()
	if err := (textfile.Text{Lines: u.List()}).Write(u.File); err != nil {
		return fmt.Errorf("There was an error trying to save the ACLs: %w", err)
	}
	return nil
}
