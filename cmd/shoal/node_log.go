package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"

	"shoal/storage-node/config"
)

// takeLogFlags sets the flags that every subcommand shares, and returns the other arguments.
func takeLogFlags(args []string) (others []string, err error) {
	for i := 0; i < len(args); i++ {
		flag, value, joined := strings.Cut(args[i], "=")
		if flag != "--log-level" && flag != "--log-format" {
			others = append(others, args[i])
			continue
		}
		if !joined && i+1 < len(args) {
			i++
			value = args[i]
		}
		if err := root.PersistentFlags().Set(flag[2:], value); err != nil {
			return nil, err
		}
	}
	return others, nil
}

var logLevels = map[string]slog.Level{
	"debug": slog.LevelDebug, "verbose": slog.LevelDebug, "notice": slog.LevelInfo, "warning": slog.LevelWarn,
	"nothing": slog.LevelError + 1,
}

// startNodeLogging applies logfile and loglevel; --log-level, if given, outranks the
// latter at the start. The result is a listener that follows CONFIG SET loglevel.
func startNodeLogging(settings *config.Settings) (follow func(old, next *config.Settings) error, err error) {
	var level slog.LevelVar
	level.Set(logLevels[settings.LogLevel])
	var out io.Writer = os.Stderr
	if settings.LogFile != "" {
		out = logFile(settings.Path(settings.LogFile))
		if _, err := out.Write(nil); err != nil {
			return nil, fmt.Errorf("cannot write the logfile: %w", err)
		}
	}
	if err := startLogging(out, &level); err != nil {
		return nil, err
	}
	return func(old, next *config.Settings) error {
		if next.LogLevel != old.LogLevel {
			level.Set(logLevels[next.LogLevel])
		}
		return nil
	}, nil
}

// logFile is opened for each line, as Redis does, so that logrotate needs to send no signal.
type logFile string

func (path logFile) Write(line []byte) (int, error) {
	file, err := os.OpenFile(string(path), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
	if err != nil {
		return 0, err
	}
	n, err := file.Write(line)
	return n, errors.Join(err, file.Close())
}
