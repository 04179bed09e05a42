package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"shoal/dashboard/api"
	"shoal/dashboard/ctl"
)

func addTokenCommand() {
	var role string
	var login api.Login
	command := addCtl("keep", "make-token NAME", "Make a token for ctl or a script", cobra.ExactArgs(1),
		func(ctx context.Context, console *ctl.Console, args []string) (err error) {
			if login.Name != "" {
				if login.Password, err = readPassword(); err != nil {
					return fmt.Errorf("read the password: %w", err)
				}
			}
			return console.MakeToken(ctx, api.Token{Name: args[0], Role: api.Role(role)}, login)
		})
	command.Flags().StringVar(&role, "role", string(api.ReadOnly), "what the token may do: admin or read-only")
	command.Flags().StringVar(&login.Name, "login", "", "log in as this admin `ACCOUNT`, whose password is read from standard input")
}

func readPassword() (string, error) {
	if input := int(os.Stdin.Fd()); term.IsTerminal(input) {
		fmt.Fprint(os.Stderr, "Password: ")
		defer fmt.Fprintln(os.Stderr)
		password, err := term.ReadPassword(input)
		return string(password), err
	}
	line, err := bufio.NewReader(os.Stdin).ReadString('\n')
	if line != "" {
		err = nil
	}
	return strings.TrimRight(line, "\r\n"), err
}
