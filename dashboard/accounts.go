package dashboard

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"net/http"
	"strings"

	"github.com/gin-gonic/gin"

	"shoal/dashboard/access"
	"shoal/dashboard/api"
)

func init() {
	extend(extension{
		routes: func(s *server, router gin.IRouter) {
			routes := router.Group(apiPrefix)
			routes.GET("/session", func(c *gin.Context) { c.JSON(http.StatusOK, s.caller(c)) })
			routes.POST("/session", answer(http.StatusOK, s.postSession))
			routes.DELETE("/session", perform(s.deleteSession))
			routes.PUT("/session/password", perform(s.putPassword))
			routes.GET("/accounts", func(c *gin.Context) { c.JSON(http.StatusOK, s.gate.Accounts()) })
			routes.PUT("/accounts", perform(s.putAccount))
			routes.DELETE("/accounts/:name", perform(s.deleteAccount))
			routes.GET("/tokens", func(c *gin.Context) { c.JSON(http.StatusOK, s.gate.Tokens()) })
			routes.POST("/tokens", answer(http.StatusCreated, s.postToken))
			routes.DELETE("/tokens/:name", perform(s.deleteToken))
		},
		background: []func(*server, context.Context){func(s *server, ctx context.Context) { s.gate.Run(ctx) }},
	})
}

// cookieName differs between dashboards, because a browser shares cookies among the ports of a host.
func (s *server) cookieName() string {
	sum := sha256.Sum256([]byte(s.id))
	return fmt.Sprintf("shoal-session-%x", sum[:4])
}

func (s *server) sessionSecret(c *gin.Context) string {
	secret, _ := c.Cookie(s.cookieName())
	return secret
}

func (s *server) setCookie(c *gin.Context, secret string, seconds int) {
	http.SetCookie(c.Writer, &http.Cookie{
		Name: s.cookieName(), Value: secret, Path: "/", MaxAge: seconds, HttpOnly: true, SameSite: http.SameSiteStrictMode,
		Secure: c.Request.TLS != nil || strings.HasPrefix(c.GetHeader("Origin"), "https://"),
	})
}

func (s *server) logIn(c *gin.Context, login api.Login) (api.Session, error) {
	secret, err := s.gate.Login(c.Request.Context(), c.RemoteIP(), login)
	if err != nil {
		// Not an event: strangers could push the record of who did what out of the log.
		slog.Warn("a login failed", "address", c.RemoteIP(), "error", err)
		return api.Session{}, err
	}
	s.gate.Logout(s.sessionSecret(c))
	s.setCookie(c, secret, int(access.SessionTime.Seconds()))
	name, role := s.gate.SessionHolder(secret)
	return api.Session{LoginRequired: true, Name: name, Role: role}, nil
}

func (s *server) postSession(c *gin.Context) (api.Session, error) {
	login, err := readBody[api.Login](c)
	if err != nil {
		return api.Session{}, err
	}
	session, err := s.logIn(c, login)
	if err == nil {
		c.Set(actorKey, session.Name)
		s.audit(c, "login", "Logged in from %s.", c.RemoteIP())
	}
	return session, err
}

func (s *server) deleteSession(c *gin.Context) error {
	s.gate.Logout(s.sessionSecret(c))
	s.setCookie(c, "", -1)
	return nil
}

// putPassword changes the caller's password, which ends all their sessions, and gives them a new one.
func (s *server) putPassword(c *gin.Context) error {
	change, err := readBody[api.PasswordChange](c)
	if err != nil {
		return err
	}
	if err := access.CheckPassword(change.New); err != nil {
		return err
	}
	secret, err := s.gate.Login(c.Request.Context(), c.RemoteIP(), api.Login{Name: actor(c), Password: change.Current})
	if err != nil {
		return err
	}
	defer s.gate.Logout(secret)
	if err := s.gate.ChangePassword(c.Request.Context(), secret, change.New); err != nil {
		return err
	}
	_, err = s.logIn(c, api.Login{Name: actor(c), Password: change.New})
	s.audit(c, "account-set", "Changed their own password.")
	return err
}

func (s *server) putAccount(c *gin.Context) error {
	account, err := readBody[api.Account](c)
	if err == nil {
		err = s.gate.SetAccount(c.Request.Context(), account)
	}
	if err == nil && account.Password == "" {
		s.audit(c, "account-set", "Made account %s %s.", account.Name, account.Role)
	} else if err == nil {
		s.audit(c, "account-set", "Made account %s %s, and set its password.", account.Name, account.Role)
	}
	return err
}

func (s *server) deleteAccount(c *gin.Context) error {
	err := s.gate.RemoveAccount(c.Request.Context(), c.Param("name"))
	if err == nil {
		s.audit(c, "account-removed", "Removed account %s.", c.Param("name"))
	}
	return err
}

func (s *server) postToken(c *gin.Context) (api.Token, error) {
	token, err := readBody[api.Token](c)
	if err != nil {
		return token, err
	}
	if token.Secret != "" {
		return token, api.Errorf(api.Invalid, "the dashboard chooses a token's secret: leave it out")
	}
	if token, err = s.gate.MakeToken(c.Request.Context(), token.Name, token.Role, actor(c)); err == nil {
		s.audit(c, "token-made", "Made the %s token %s.", token.Role, token.Name)
	}
	return token, err
}

func (s *server) deleteToken(c *gin.Context) error {
	err := s.gate.RevokeToken(c.Request.Context(), c.Param("name"))
	if err == nil {
		s.audit(c, "token-revoked", "Revoked token %s.", c.Param("name"))
	}
	return err
}
