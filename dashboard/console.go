package dashboard

import (
	"net/http"

	"github.com/gin-gonic/gin"

	"shoal/dashboard/api"
	"shoal/dashboard/browse"
	"shoal/dashboard/nodes"
)

func init() {
	extend(extension{routes: func(s *server, router gin.IRouter) {
		router.POST(apiPrefix+"/console", answer(http.StatusOK, s.postConsole))
	}})
}

func (s *server) postConsole(c *gin.Context) (reply api.ConsoleReply, err error) {
	request, err := readBody[api.ConsoleCommand](c)
	if err != nil {
		return reply, err
	}
	command, err := browse.Parse(request.Line)
	if err != nil {
		return reply, err
	}
	if !command.OnlyLooks() && api.Role(c.GetString(roleKey)) != api.Admin {
		return reply, api.Errorf(api.Forbidden, "%s is read-only, and only an admin may run %s", actor(c), command)
	}
	var addr string
	credentials := nodes.Credentials{User: request.User, Password: request.Password}
	if proxies := *s.proxies.Load(); request.Node != "" {
		node, err := s.member(request.Node)
		if err != nil {
			return reply, err
		}
		addr, credentials = node.Addr, s.config.Nodes
	} else if len(proxies) > 0 {
		if addr = proxies[0].Addr; proxies[0].TLS {
			credentials.TLS = s.certificates.Member
		}
	} else {
		return reply, api.Errorf(api.Unavailable, "no proxy is running: choose a node to ask")
	}
	if !command.OnlyLooks() {
		s.audit(c, "command", "Sent to %s, database %d: %s", addr, request.DB, command)
	}
	return command.Run(c.Request.Context(), addr, credentials, request.DB)
}
