package main

import (
	"fmt"
	"io"
	"log/slog"
)

var (
	logLevel  = root.PersistentFlags().String("log-level", "info", "least severe messages to log: debug, info, warn or error")
	logFormat = root.PersistentFlags().String("log-format", "text", "log as text or json")
)

// startLogging sends the log to out, as --log-format says. --log-level, if it was given, replaces what level holds.
func startLogging(out io.Writer, level *slog.LevelVar) error {
	if root.PersistentFlags().Changed("log-level") && level.UnmarshalText([]byte(*logLevel)) != nil {
		return fmt.Errorf("--log-level is %q: use debug, info, warn or error", *logLevel)
	}
	options := &slog.HandlerOptions{Level: level}
	switch *logFormat {
	case "text":
		slog.SetDefault(slog.New(slog.NewTextHandler(out, options)))
	case "json":
		slog.SetDefault(slog.New(slog.NewJSONHandler(out, options)))
	default:
		return fmt.Errorf("--log-format is %q: use text or json", *logFormat)
	}
	return nil
}
