package up

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"shoal/dashboard/api"
)

const (
	// launchTime bounds the wait for a new node to answer.
	launchTime      = 20 * time.Second
	maxRequestBytes = 1 << 10
)

// launcher lets the dashboard ask for more nodes. Only the dashboard is told its address and its secret.
type launcher struct {
	url string
	// secret is in url. The dashboard also takes it as a token, so that `shoal up` needs no account.
	secret string
	server *http.Server
}

func (c *cluster) startLauncher() (*launcher, error) {
	listener, err := net.Listen("tcp", loopback(0))
	if err != nil {
		return nil, err
	}
	secret := rand.Text()
	routes := http.NewServeMux()
	routes.HandleFunc("POST /api/v1/spares", func(response http.ResponseWriter, request *http.Request) {
		var wanted api.StartNodes
		var answer any
		var err error
		if _, password, _ := request.BasicAuth(); subtle.ConstantTimeCompare([]byte(password), []byte(secret)) != 1 {
			err = errors.New("only the dashboard may start nodes")
		} else if err = json.NewDecoder(io.LimitReader(request.Body, maxRequestBytes)).Decode(&wanted); err == nil {
			answer, err = c.launch(request.Context(), wanted.Count)
		}
		if err != nil {
			response.WriteHeader(api.Statuses[api.Refused])
			answer = api.Error{Code: api.Refused, Message: err.Error()}
		}
		_ = json.NewEncoder(response).Encode(answer)
	})
	server := &http.Server{Handler: routes, ReadHeaderTimeout: launchTime}
	go func() { _ = server.Serve(listener) }()
	return &launcher{url: fmt.Sprintf("http://dashboard:%s@%s", secret, listener.Addr()), secret: secret, server: server}, nil
}

// close waits for a launch that is under way, so that its nodes are stopped with the rest.
func (l *launcher) close() { _ = l.server.Shutdown(context.Background()) }

// launch starts count nodes, which belong to the folder from now on, and returns their addresses once they answer.
func (c *cluster) launch(ctx context.Context, count int) ([]string, error) {
	var addresses []string
	for range count {
		address, err := c.addNode()
		if err != nil {
			return nil, err
		}
		addresses = append(addresses, address)
	}
	ctx, cancel := context.WithTimeout(ctx, launchTime)
	defer cancel()
	for _, address := range addresses {
		for err := ask(address, "PING"); err != nil; err = ask(address, "PING") {
			if ctx.Err() != nil {
				return nil, fmt.Errorf("a new node does not answer; its log is in %s: %w", c.Dir, err)
			}
			time.Sleep(pollInterval)
		}
	}
	return addresses, nil
}

// addNode starts a node on the next port that is free.
func (c *cluster) addNode() (string, error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	nodes := c.folder.layout.Nodes
	if len(nodes) >= maxNodes {
		return "", fmt.Errorf("it runs %d nodes already, which is the most for one machine", maxNodes)
	}
	for port := c.NodePort + nodes[len(nodes)-1].PortOffset + 1; port <= lastPort; port++ {
		if c.ports.claim(port) != nil {
			continue
		}
		node := c.folder.addNode(port - c.NodePort)
		if err := c.folder.save(); err != nil {
			c.folder.layout.Nodes = nodes
			return "", err
		}
		return loopback(port), c.startNode(node)
	}
	return "", errors.New("no port above the last node's is free: start again with a lower --node-port")
}
