package etcdserver

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/server/v3/auth"
	"go.etcd.io/etcd/server/v3/etcdserver/api/etcdhttp"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3rpc"
	"golang.org/x/crypto/bcrypt"

	"shoal/internal/topology"
)

const (
	headerTimeout  = 10 * time.Second
	maxHeaderBytes = 8 << 10
	// pingInterval is how long a client may be silent before it is asked whether it is still there.
	pingInterval = time.Minute
	// retryInterval is the pause before another attempt to set the password.
	retryInterval = 200 * time.Millisecond
	rootRole      = "root"
)

// serveClients answers etcd's gRPC API, and /health, /version and /metrics. etcd's JSON gateway is left out,
// because it would let any web page that the operator opens write to a local etcd.
func (s *Server) serveClients(serving *tls.Config) {
	member := s.etcd.Server
	api := v3rpc.Server(member, nil, nil)
	pages := http.NewServeMux()
	etcdhttp.HandleHealth(s.etcd.GetLogger(), pages, member)
	etcdhttp.HandleVersion(pages, member)
	etcdhttp.HandleMetrics(pages)

	s.clients = &http.Server{
		Handler: http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
			if request.ProtoMajor == 2 && strings.HasPrefix(request.Header.Get("Content-Type"), "application/grpc") {
				api.ServeHTTP(writer, request)
			} else {
				pages.ServeHTTP(writer, request)
			}
		}),
		ReadHeaderTimeout: headerTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		Protocols:         new(http.Protocols),
		HTTP2:             &http.HTTP2Config{SendPingTimeout: pingInterval},
		ErrorLog:          slog.NewLogLogger(slog.Default().Handler(), slog.LevelDebug),
	}
	s.clients.Protocols.SetHTTP1(true)
	s.clients.Protocols.SetHTTP2(true)
	s.clients.Protocols.SetUnencryptedHTTP2(true)
	listener := s.listener
	if serving != nil {
		serving.NextProtos = []string{"h2", "http/1.1"}
		listener = tls.NewListener(listener, serving)
	}
	go func() {
		if err := s.clients.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			slog.Error("etcd cannot accept clients", "error", err)
			member.HardStop()
		}
	}()
}

// setPassword returns once etcd demands password. Members that start together race to do the same, so each
// attempt starts from what it finds. Without a password it changes nothing: leaving out a flag opens no etcd.
func (s *Server) setPassword(ctx context.Context, password string) error {
	if password == "" {
		return nil
	}
	for complained := time.Now(); ; {
		_, err := s.etcd.Server.AuthStore().CheckPassword(topology.DefaultUser, password)
		switch {
		case err == nil:
			return nil
		case errors.Is(err, auth.ErrAuthNotEnabled):
			err = s.enableLogins(ctx, password)
		default:
			slog.Info("changing etcd's password")
			_, err = s.etcd.Server.UserChangePassword(s.etcd.Server.AuthStore().WithRoot(ctx),
				&etcdserverpb.AuthUserChangePasswordRequest{Name: topology.DefaultUser, Password: password})
		}
		switch {
		case err == nil:
			continue
		case errors.Is(err, bcrypt.ErrPasswordTooLong):
			return fmt.Errorf("etcd's password has %d bytes: choose one of at most 72", len(password))
		case time.Since(complained) > reminderInterval:
			complained = time.Now()
			slog.Warn("cannot set etcd's password yet, so no client is served", "error", err)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(retryInterval):
		}
	}
}

func (s *Server) enableLogins(ctx context.Context, password string) error {
	member := s.etcd.Server
	_, err := member.UserAdd(ctx, &etcdserverpb.AuthUserAddRequest{Name: topology.DefaultUser, Password: password})
	if err != nil && !errors.Is(err, auth.ErrUserAlreadyExist) {
		return err
	}
	if _, err := member.UserGrantRole(ctx, &etcdserverpb.AuthUserGrantRoleRequest{User: topology.DefaultUser, Role: rootRole}); err != nil {
		return err
	}
	_, err = member.AuthEnable(ctx, &etcdserverpb.AuthEnableRequest{})
	return err
}
