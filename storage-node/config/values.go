package config

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"shoal/internal/resp"
)

// value converts between a directive's words and the field that it is bound
// to. The errors of parse are Redis's, since CONFIG SET passes them on.
type value struct {
	parse  func(words []string) error
	format func() string
	// list means that the directive takes any number of words, not exactly one.
	list bool
	// accepts describes the valid values, for the reference.
	accepts string
	// origin is set for a secret and for its -file directive, and fills for the latter only.
	origin *origin
	fills  *string
}

// single makes the value of a one-word directive.
func single[T any](field *T, accepts string, parse func(string) (T, error), format func(T) string) value {
	v := several(field, accepts, func(words []string) (T, error) { return parse(words[0]) }, format)
	v.list = false
	return v
}

// several makes the value of a directive that takes a list of words.
func several[T any](field *T, accepts string, parse func([]string) (T, error), format func(T) string) value {
	return value{
		parse: func(words []string) error {
			parsed, err := parse(words)
			if err == nil {
				*field = parsed
			}
			return err
		},
		format:  func() string { return format(*field) },
		list:    true,
		accepts: accepts,
	}
}

func boolean(field *bool) value {
	return single(field, "yes, no", func(word string) (bool, error) {
		if !strings.EqualFold(word, "yes") && !strings.EqualFold(word, "no") {
			return false, errors.New("argument must be 'yes' or 'no'")
		}
		return strings.EqualFold(word, "yes"), nil
	}, func(on bool) string {
		if on {
			return "yes"
		}
		return "no"
	})
}

// text is any word that passes the checks.
func text(field *string, checks ...func(string) error) value {
	return single(field, "text", func(word string) (string, error) {
		for _, check := range checks {
			if err := check(word); err != nil {
				return "", err
			}
		}
		return word, nil
	}, func(word string) string { return word })
}

func indexOf(word string, names []string) (int, error) {
	index := slices.Index(names, strings.ToLower(word))
	if index < 0 {
		return 0, errors.New("argument(s) must be one of the following: " + strings.Join(names, ", "))
	}
	return index, nil
}

// enumeration stores the position of the word among names.
func enumeration[T ~uint8](field *T, names ...string) value {
	return single(field, strings.Join(names, ", "), func(word string) (T, error) {
		index, err := indexOf(word, names)
		return T(index), err
	}, func(index T) string { return names[index] })
}

// choice stores the word itself, which must be among names.
func choice(field *string, names ...string) value {
	return single(field, strings.Join(names, ", "), func(word string) (string, error) {
		index, err := indexOf(word, names)
		return names[index], err
	}, func(word string) string { return word })
}

func permission(field *Permission) value { return enumeration(field, "no", "yes", "local") }

const (
	maxInt32 = math.MaxInt32
	maxInt64 = math.MaxInt64
	maxPort  = math.MaxUint16
)

func checkRange(number, least, most int64) error {
	if number < least || number > most {
		return fmt.Errorf("argument must be between %d and %d inclusive", least, most)
	}
	return nil
}

func parseInteger(word string, least, most int64) (int64, error) {
	number, ok := resp.ParseInt([]byte(word))
	if !ok {
		return 0, errors.New("argument couldn't be parsed into an integer")
	}
	return number, checkRange(number, least, most)
}

func formatInteger[T int | int64](number T) string { return strconv.FormatInt(int64(number), 10) }

func integer(field *int, least, most int64) value {
	accepts := "number"
	if most < maxInt32 {
		accepts = fmt.Sprintf("%d to %d", least, most)
	}
	return single(field, accepts, func(word string) (int, error) {
		number, err := parseInteger(word, least, most)
		return int(number), err
	}, formatInteger)
}

// longestDuration stands for anything longer, so that adding a setting to a time never overflows.
const longestDuration = 100 * 365 * 24 * time.Hour

func durationOf(count int64, unit time.Duration) time.Duration {
	return time.Duration(min(count, int64(longestDuration/unit))) * unit
}

var unitNames = map[time.Duration]string{
	time.Microsecond: "microseconds", time.Millisecond: "milliseconds", time.Second: "seconds", time.Minute: "minutes",
}

func duration(field *time.Duration, unit time.Duration, least, most int64) value {
	return single(field, unitNames[unit], func(word string) (time.Duration, error) {
		count, err := parseInteger(word, least, most)
		return durationOf(count, unit), err
	}, func(d time.Duration) string { return formatInteger(int64(d / unit)) })
}

var sizeUnits = map[string]int64{"": 1, "b": 1, "k": 1e3, "kb": 1 << 10, "m": 1e6, "mb": 1 << 20, "g": 1e9, "gb": 1 << 30}

func parseSize(word string) (int64, error) {
	suffix := strings.TrimLeft(word, "0123456789")
	unit := sizeUnits[strings.ToLower(suffix)]
	count, err := strconv.ParseInt(strings.TrimSuffix(word, suffix), 10, 64)
	if err != nil || unit == 0 || count > maxInt64/unit {
		return 0, errors.New("argument must be a memory value")
	}
	return count * unit, nil
}

// size is a number of bytes, with or without a unit.
func size[T int | int64](field *T, least int64) value {
	return single(field, "size", func(word string) (T, error) {
		bytes, err := parseSize(word)
		if err == nil {
			err = checkRange(bytes, least, maxInt64)
		}
		return T(bytes), err
	}, formatInteger)
}

func fileMode(field *fs.FileMode) value {
	return single(field, "octal mode", func(word string) (fs.FileMode, error) {
		mode, err := strconv.ParseUint(word, 8, 9)
		if err != nil {
			return 0, errors.New("argument must be an octal number between 0 and 777")
		}
		return fs.FileMode(mode), nil
	}, func(mode fs.FileMode) string { return strconv.FormatUint(uint64(mode), 8) })
}
