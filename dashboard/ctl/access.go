package ctl

import (
	"context"
	"fmt"
	"net/http"
	"net/http/cookiejar"

	"shoal/dashboard/api"
)

// MakeToken makes a token and writes its secret. Given a login, it needs no token itself.
func (c *Console) MakeToken(ctx context.Context, wanted api.Token, login api.Login) (err error) {
	if login.Name != "" {
		c.Client.Token = ""
		if c.Client.HTTP.Jar, err = cookiejar.New(nil); err != nil {
			return err
		}
		if _, err := api.Call[api.Session](ctx, c.Client, http.MethodPost, "/session", login); err != nil {
			return err
		}
		defer func() { _, _ = api.Call[any](ctx, c.Client, http.MethodDelete, "/session", nil) }()
	}
	token, err := api.Call[api.Token](ctx, c.Client, http.MethodPost, "/tokens", wanted)
	if err != nil {
		return err
	}
	fmt.Fprintln(c.Err, "This is shown only once. Give it to `shoal ctl` as SHOAL_TOKEN.")
	return c.show(token, func(p page) { p.line("%s", token.Secret) })
}
