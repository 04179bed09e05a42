package config

// This file has the values that have a grammar of their own, and the checks on texts.

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"shoal/internal/resp"
)

func joinWords(words []string) string { return strings.Join(words, " ") }

const maxBindAddresses = 16

var bindAddressPattern = regexp.MustCompile(`^-?[\w.:*%-]+$`)

func bindAddresses(field *[]string) value {
	return several(field, "addresses", func(words []string) ([]string, error) {
		if len(words) > maxBindAddresses {
			return nil, errors.New("Too many bind addresses specified.")
		}
		for _, word := range words {
			if !bindAddressPattern.MatchString(word) {
				return nil, fmt.Errorf("%q is not an address: separate addresses with spaces", word)
			}
		}
		return words, nil
	}, joinWords)
}

func savePoints(field *[]SavePoint) value {
	return several(field, "pairs of seconds and changes", func(words []string) (points []SavePoint, err error) {
		invalid := errors.New("Invalid save parameters")
		if len(words)%2 != 0 {
			return nil, invalid
		}
		for pair := range slices.Chunk(words, 2) {
			seconds, secondsErr := parseInteger(pair[0], 1, maxInt64)
			changes, changesErr := parseInteger(pair[1], 0, maxInt64)
			if secondsErr != nil || changesErr != nil {
				return nil, invalid
			}
			points = append(points, SavePoint{durationOf(seconds, time.Second), changes})
		}
		return points, nil
	}, func(points []SavePoint) string {
		var words []string
		for _, point := range points {
			words = append(words, fmt.Sprintf("%d %d", point.After/time.Second, point.Changes))
		}
		return joinWords(words)
	})
}

// outputLimits changes the classes that are named and keeps the others.
func outputLimits(field *OutputLimits) value {
	return several(field, "class, hard size, soft size, seconds", func(words []string) (OutputLimits, error) {
		limits := *field
		if len(words)%4 != 0 || len(words) == 0 {
			return limits, errors.New("Wrong number of arguments in buffer limit configuration.")
		}
		classes := map[string]*OutputLimit{
			"normal": &limits.Normal, "replica": &limits.Replica, "slave": &limits.Replica, "pubsub": &limits.PubSub,
		}
		for group := range slices.Chunk(words, 4) {
			class := classes[strings.ToLower(group[0])]
			if class == nil {
				return limits, errors.New("Invalid client class specified in buffer limit configuration.")
			}
			hard, hardErr := parseSize(group[1])
			soft, softErr := parseSize(group[2])
			seconds, secondsErr := parseInteger(group[3], 0, maxInt64)
			if errors.Join(hardErr, softErr, secondsErr) != nil {
				return limits, errors.New("Error in hard, soft or soft_seconds setting in buffer limit configuration.")
			}
			*class = OutputLimit{hard, soft, durationOf(seconds, time.Second)}
		}
		return limits, nil
	}, func(limits OutputLimits) string {
		format := func(l OutputLimit) string { return fmt.Sprintf("%d %d %d", l.Hard, l.Soft, l.SoftFor/time.Second) }
		return "normal " + format(limits.Normal) + " slave " + format(limits.Replica) + " pubsub " + format(limits.PubSub)
	})
}

func master(field *Master) value {
	return several(field, "host and port", func(words []string) (Master, error) {
		if len(words) == 0 || strings.EqualFold(joinWords(words), "no one") {
			return Master{}, nil
		}
		if len(words) != 2 {
			return Master{}, errors.New("it takes a host and a port, separated by a space")
		}
		port, err := parseInteger(words[1], 0, maxPort)
		return Master{Host: words[0], Port: int(port)}, err
	}, func(m Master) string {
		if m.Host == "" {
			return ""
		}
		return m.Host + " " + formatInteger(m.Port)
	})
}

func events(field *Events) value {
	return single(field, "letters of Ag$lshzxeKEtmdn", func(word string) (set Events, err error) {
		for _, letter := range word {
			if bit := strings.IndexRune(eventLetters, letter); bit >= 0 {
				set |= 1 << bit
			} else if letter == 'A' {
				set |= usualEvents
			} else {
				return 0, errors.New("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.")
			}
		}
		return set, nil
	}, func(set Events) (letters string) {
		if set&usualEvents == usualEvents {
			letters, set = "A", set&^usualEvents
		}
		for bit, letter := range eventLetters {
			if set&(1<<bit) != 0 {
				letters += string(letter)
			}
		}
		return letters
	})
}

func shutdownFlags(field *ShutdownFlags) value {
	names := []string{"default", "save", "nosave", "now", "force"}
	return several(field, "any of "+strings.Join(names, ", "), func(words []string) (flags ShutdownFlags, err error) {
		if len(words) == 0 {
			words = []string{""}
		}
		for _, word := range words {
			index, err := indexOf(word, names)
			if err != nil {
				return 0, err
			}
			flags |= 1 << index >> 1
		}
		if flags&ShutdownSave != 0 && flags&ShutdownNoSave != 0 {
			return 0, errors.New("shutdown options SAVE and NOSAVE can't be used simultaneously")
		}
		return flags, nil
	}, func(flags ShutdownFlags) string {
		var words []string
		for index, name := range names {
			if flags&(1<<index>>1) != 0 || flags == 0 && index == 0 {
				words = append(words, name)
			}
		}
		return joinWords(words)
	})
}

func percentiles(field *[]float64) value {
	return several(field, "percentiles", func(words []string) (numbers []float64, err error) {
		for _, word := range words {
			number, ok := resp.ParseFloat([]byte(word))
			if !ok {
				return nil, errors.New("Invalid latency-tracking-info-percentiles parameters")
			}
			if number < 0 || number > 100 {
				return nil, errors.New("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]")
			}
			numbers = append(numbers, number)
		}
		return numbers, nil
	}, func(numbers []float64) string {
		var words []string
		for _, number := range numbers {
			words = append(words, strconv.FormatFloat(number, 'f', -1, 64))
		}
		return joinWords(words)
	})
}

// directory resolves a relative path against the directory so far, as a chain of chdir calls would.
func directory(field *string) value {
	return single(field, "directory", func(path string) (string, error) {
		if path == "" {
			return "", errors.New("No such file or directory")
		}
		if !filepath.IsAbs(path) {
			path = filepath.Join(*field, path)
		}
		info, err := os.Stat(path)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return "", errors.New("No such file or directory")
		case err != nil:
			return "", err
		case !info.IsDir():
			return "", errors.New("Not a directory")
		}
		return filepath.Abs(path)
	}, func(path string) string { return path })
}

// anyWords keeps a list that nothing reads.
func anyWords() value {
	return several(new([]string), "words", func(words []string) ([]string, error) { return words, nil }, joinWords)
}

// sizeOrPercent keeps a value that nothing reads.
func sizeOrPercent() value {
	return single(new(string), "size or percentage", func(word string) (string, error) {
		if number, isPercent := strings.CutSuffix(word, "%"); isPercent {
			if _, err := parseInteger(number, 0, 100); err != nil {
				return "", errors.New("percentage argument must be less or equal to 100")
			}
			return word, nil
		}
		bytes, err := parseSize(word)
		if err != nil {
			return "", errors.New("argument must be a memory or percent value")
		}
		return formatInteger(bytes), nil
	}, func(word string) string { return word })
}

func baseName(directive, kind string) func(string) error {
	return func(name string) error {
		if name == "" {
			return errors.New(directive + " can't be empty")
		}
		if strings.ContainsAny(name, `/\`) {
			return errors.New(directive + " can't be a path, just a " + kind)
		}
		return nil
	}
}

// matching refuses a text that could break the lines of INFO or CLUSTER NODES.
func matching(pattern *regexp.Regexp, complaint string) func(string) error {
	return func(word string) error {
		if !pattern.MatchString(word) {
			return errors.New(complaint)
		}
		return nil
	}
}

var (
	validHostname = matching(regexp.MustCompile(`^[a-zA-Z0-9.-]{0,255}$`),
		"Hostnames may only contain alphanumeric characters, hyphens or dots")
	validHost = matching(regexp.MustCompile(`^[\w.:%-]{0,255}$`), "argument must be an IP address or a host name")
	validZone = matching(regexp.MustCompile(`^[\w./-]{0,64}$`), "a zone is at most 64 letters, digits and . _ / -")
)

func validListenAddress(address string) error {
	if _, _, err := net.SplitHostPort(address); err != nil && address != "" {
		return errors.New("argument must be HOST:PORT, such as 127.0.0.1:9121")
	}
	return nil
}
