package config

// A secret may be given in place, by a variable, or by a file that its -file
// directive names. Whichever comes last wins. One that came by variable or file
// was kept out of the configuration on purpose, so CONFIG GET leaves it out and
// CONFIG REWRITE does not copy it.

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
)

// NoSecret is the cluster-secret-alternate that admits the nodes that have no secret yet.
const NoSecret = "none"

// maxSecretFile is the most bytes that a secret's file may have.
const maxSecretFile = 4096

// origin says where a secret came from. The zero value means that it was given in place.
type origin struct {
	file     string
	variable bool
}

// origins has a field for each secret that has a -file directive.
type origins struct{ requirePass, masterAuth, clusterSecret, clusterSecretAlternate origin }

// secretText is a secret given in place.
func secretText(field *string, from *origin) value {
	return value{
		parse:   func(words []string) error { *field, *from = words[0], origin{}; return nil },
		format:  func() string { return *field },
		accepts: "text",
		origin:  from,
	}
}

// secretFile names the file from which readSecrets is to fill field.
func secretFile(field *string, from *origin) value {
	return value{
		parse: func(words []string) error {
			if words[0] != "" || from.file != "" {
				*field, *from = "", origin{file: words[0]}
			}
			return nil
		},
		format:  func() string { return from.file },
		accepts: "text",
		origin:  from,
		fills:   field,
	}
}

// withheld reports whether CONFIG must neither show the directive nor write it to the file.
func (d directive) withheld() bool {
	return d.origin != nil && (d.origin.variable || d.origin.file != "" && d.is(secret))
}

// PasswordIsExternal reports whether requirepass came by variable or file.
func (s *Settings) PasswordIsExternal() bool { return s.origins.requirePass != origin{} }

// readSecrets reads the files that have been named since it last ran.
func (s *Settings) readSecrets() (err error) {
	for _, d := range s.directives() {
		if d.fills == nil || d.origin.file == "" || *d.fills != "" {
			continue
		}
		if *d.fills, err = readSecret(s.Path(d.origin.file)); err != nil {
			return fmt.Errorf("%s: %w", d.name(), err)
		}
	}
	if s.ClusterSecret == NoSecret {
		return errors.New(`cluster-secret cannot be "none": write "" for no secret`)
	}
	return nil
}

func readSecret(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxSecretFile+1))
	text := strings.TrimRight(strings.TrimPrefix(string(content), "\ufeff"), "\r\n")
	switch {
	case err != nil:
		return "", err
	case text == "":
		return "", fmt.Errorf("%s is empty: write the secret into it", path)
	case len(content) > maxSecretFile:
		return "", fmt.Errorf("%s has more than %d bytes: it should hold only the secret", path, maxSecretFile)
	}
	return text, nil
}

// withoutExternalPassword removes the hash of such a password from the default user's line of ACL LIST.
func (s *Settings) withoutExternalPassword(words []string) []string {
	if !s.PasswordIsExternal() || len(words) < 2 || words[1] != "default" {
		return words
	}
	hash := fmt.Sprintf("#%x", sha256.Sum256([]byte(s.RequirePass)))
	return slices.DeleteFunc(words, func(word string) bool { return word == hash })
}
