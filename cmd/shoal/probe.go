package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"shoal/internal/certificates"
)

const (
	probeTimeout  = 5 * time.Second
	probeInterval = 250 * time.Millisecond
	// maxProbeBytes is how much of a refusal is shown.
	maxProbeBytes = 512
)

func init() {
	var patience time.Duration
	var files certificates.Files
	command := &cobra.Command{
		Use:     "probe URL",
		Short:   "Exit with 0 if a health route answers 200",
		Long:    "Exit with 0 if a health route answers 200. It is the health check of an image that has no shell and no curl.",
		Example: "  shoal probe http://127.0.0.1:8080/readyz",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			target, err := url.Parse(args[0])
			if err != nil || target.Host == "" || target.Scheme != "http" && target.Scheme != "https" {
				return exitError{fmt.Errorf("%q is not a URL such as http://127.0.0.1:8080/readyz", args[0]), exitUsage}
			}
			source, err := certificates.Load(files)
			if err != nil {
				return err
			}
			// A transport of its own ignores HTTP_PROXY, which Docker may set in every container.
			transport := &http.Transport{DisableKeepAlives: true, TLSClientConfig: source.Client(target.Hostname())}
			client := &http.Client{Timeout: probeTimeout, Transport: transport}
			for deadline := time.Now().Add(patience); ; time.Sleep(probeInterval) {
				if err := probe(command.Context(), client, args[0]); err == nil || command.Context().Err() != nil || time.Now().After(deadline) {
					return err
				}
			}
		},
	}
	flags := command.Flags()
	flags.DurationVar(&patience, "within", 0, "keep trying for this long")
	addCallerTLSFlags(flags, &files)
	root.AddCommand(command)
}

func probe(ctx context.Context, client *http.Client, target string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target, nil)
	if err != nil {
		return err
	}
	response, err := client.Do(request)
	if err != nil {
		return certificates.HTTPAdvice.Explain(err, request.URL.Scheme == "https")
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		reason, _ := io.ReadAll(io.LimitReader(response.Body, maxProbeBytes))
		return fmt.Errorf("%s answers %s: %s", target, response.Status, strings.TrimSpace(string(reason)))
	}
	return nil
}
